"""The measured figure that stands beside each claim. These histories are never those that tuned a procedure."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_tail.capital.calibration.measures import Piece, Procedures, Sums, added, score, summarised
from bayes_tail.capital.calibration.true_models import TrueModel, history_count
from bayes_tail.capital.statements.amber import AmberProcedures
from bayes_tail.capital.statements.red import RedProcedures
from bayes_tail.capital.statements.wording import listing, rate
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms

Check = dict[str, Any]  # the measures, the truth that they were taken under, and a sentence
_GROWTH = (4, 16)
_LONGEST_GROWN = 5000


@dataclass(frozen=True)
class Checker:
    terms: Terms
    level: float
    simulations: int
    seed: int

    def sums(self, truth: TrueModel, procedures: Procedures, codes: Sequence[str], share: float) -> Sums:
        size = max(round(history_count(self.simulations, truth.target.count) * share), min(self.simulations, 10))
        pieces = [
            Piece(truth, (procedures,), tuple(codes), self.terms, self.level, min(truth.at_once, size - first), seed)
            for first in range(0, size, truth.at_once)
            for seed in [child_seed(self.seed, "check", truth.label, truth.target.count, first)]
        ]
        return functools.reduce(added, map(score, tracked(pieces, "Checking the statements by simulation")), {})

    def measure(self, truth: TrueModel, procedures: Procedures, codes: Sequence[str], share: float) -> dict[str, Check]:
        sums = self.sums(truth, procedures, codes, share)
        return {code: summarised(each) | {"truth": truth.label} for code, each in sums.items()}

    def amber(self, fitted: TrueModel, procedures: AmberProcedures) -> dict[str, Check]:
        cheap = procedures.target.exact_procedures(self.level, 0.95) is not None
        checks = self.measure(fitted, procedures, ["A1", "A2", "A3", "A4", "A5", "A8", "A9"], 10 if cheap else 1)
        checks |= self.measure(replace(fitted, from_prior=True), procedures, ["A6", "A7", "A10"], 3 if cheap else 0.7)
        for code in ("A6", "A7", "A10"):
            checks[code]["drawn"] = _drawn_from_prior([fitted])
        checks["A4"]["growth"] = self._growth(checks["A4"], fitted, lambda length: procedures, "A4")
        return {
            code: check | {"text": _sentence(code, check, "under the fitted model")} for code, check in checks.items()
        }

    def red(self, members: Sequence[TrueModel], procedures: RedProcedures) -> dict[str, Check]:
        truths, codes = procedures.tuned_on, ["R1", "R2", "R3", "R4", "R5", "R8", "R9"]
        share = min(0.5, 14 / (len(truths) * len(procedures.classical)))
        binding = procedures.findings.get("R8", [""])[0]
        each = [self.measure(truth, procedures, codes, 1 if truth.label == binding else share) for truth in truths]
        checks = {}
        for code in each[0]:
            by_truth = [measured[code] for measured in each]
            checks[code] = least_favourable(code, by_truth) | {"by_truth": by_truth}
        worst = next(truth for truth in truths if truth.label == checks["R4"]["truth"])

        def lengthened(times: int) -> RedProcedures:
            return replace(procedures, targets=[x.with_length(times * x.length) for x in procedures.targets])

        checks["R4"]["growth"] = self._growth(checks["R4"], worst, lengthened, "R4")
        if procedures.prior_weights is not None:
            pairs = zip(members, procedures.prior_weights, strict=True)
            scale = min(0.5, 2 / len(members))
            parts = [
                self.sums(replace(x, from_prior=True), procedures, ["R6", "R7", "R10"], scale * w) for x, w in pairs
            ]
            sums: Sums = functools.reduce(added, parts, {})
            drawn = f"from the members in their stated proportions, {_drawn_from_prior(members)}"
            checks |= {
                code: summarised(total) | {"truth": "the prior over the set", "drawn": drawn}
                for code, total in sums.items()
            }
        return {
            code: check | {"text": _sentence(code, check, f"under the least favourable member, {check['truth']}")}
            for code, check in checks.items()
        }

    def _growth(self, first: Check, truth: TrueModel, procedures_for: Any, code: str) -> list[dict[str, float]]:
        length = truth.target.length
        growth = [{"n": length, "relative_rmse": first["relative_rmse"]}]
        for times in (times for times in _GROWTH if times * truth.target.count <= _LONGEST_GROWN):
            longer, procedures = truth.with_length(times * length), procedures_for(times)
            if isinstance(procedures, AmberProcedures):
                procedures = replace(procedures, target=longer.target)
            error = self.measure(longer, procedures, [code], 1)[code]["relative_rmse"]
            growth.append({"n": times * length, "relative_rmse": error})
        return growth


def _drawn_from_prior(truths: Sequence[TrueModel]) -> str:
    vague = dict.fromkeys(prior.partition(":")[0] for truth in truths for prior in sorted(truth.target.improper_priors))
    uncertain = (x for truth in truths for x in truth.target.family.parameters if x not in truth.target.fixed)
    drawn = listing(dict.fromkeys(name for name in uncertain if name not in vague))
    held = f"{listing(vague)} at the fit, because an improper prior cannot be simulated from"
    return "with " + ", and ".join([f"{drawn} drawn from the prior"] * bool(drawn) + [held] * bool(vague))


def least_favourable(code: str, checks: Sequence[Check]) -> Check:
    """The one that is hardest on what this statement claims."""
    return max(checks, key=functools.partial(_badness, code))


def _badness(code: str, check: Check) -> float:
    if "coverage" in check:
        return -float(np.nan_to_num(check["coverage"]))
    if code in ("R2", "R3"):
        return -float(np.nan_to_num(check["relative_bias"]))
    return float(np.nan_to_num(check["relative_rmse" if code == "R4" else "exceedance"]))


def _sentence(code: str, check: Check, where: str) -> str:
    kind = code[1:]
    if not check["histories"]:
        return "No simulated history could be refitted, so this claim is unchecked."
    where = check.get("drawn", where)
    failed = f" {check['failed']:,} more could not be refitted." * bool(check["failed"])
    opening = f"In {check['histories']:,} fresh histories {where}, "
    if "coverage" in check:
        return (
            f"{opening}it held the truth {percent(check['coverage'])} of the time{_give_or_take(check['se'])}.{failed}"
        )
    if kind == "4":
        steps = ", ".join(f"{percent(step['relative_rmse'], 2)} with {step['n']:,}" for step in check["growth"])
        return f"{where[0].upper()}{where[1:]}, its typical error is {steps} observations."
    if kind in ("2", "3", "6") and math.isfinite(check["relative_bias"]):
        side = "severe" if check["relative_bias"] > 0 else "mild"
        bias = (
            f"{percent(abs(check['relative_bias']), 2)} too {side} on average{_give_or_take(check['relative_bias_se'])}"
        )
        return f"{opening}it was {bias}, and was passed {rate(check['exceedance'])}.{failed}"
    return f"{opening}it was passed {rate(check['exceedance'])}{_give_or_take(check['se'])}.{failed}"


def _give_or_take(error: float) -> str:
    points = figure(100 * error, 1)
    return f", give or take {points} point{'s' * (points != '1')}"
