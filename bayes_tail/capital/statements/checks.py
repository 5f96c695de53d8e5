"""The measured figure that stands beside each claim. These histories are never those that tuned a procedure.

Statements 6, 7 and 10 are claims about a prior, so their true parameters are drawn from it. The other amber ones are
checked under the fitted model, and the other red ones under every member at every trial shape.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bayes_tail.capital.procedures.amber import AmberProcedures
from bayes_tail.capital.procedures.measures import (
    Procedures,
    ScoringBatch,
    Sums,
    added,
    least_favourable,
    score_together,
    summarised,
)
from bayes_tail.capital.procedures.red import RedProcedures
from bayes_tail.capital.procedures.true_models import TrueModel, history_count
from bayes_tail.capital.results.calibration import Check, ErrorAtLength, Measures, MeasuresUnderTruth
from bayes_tail.capital.statements.wording import listing
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.progress import tracked
from bayes_tail.core.seeds import child_seed
from bayes_tail.data.terms import Terms

# A check takes a share of the histories that `simulations` asks for, according to what each history costs.
_SHARE_IF_EXACT = 10  # closed forms cost next to nothing
_SHARE_OF_POSTERIORS = 0.7
_SHARE_OF_POSTERIORS_IF_EXACT = 3
_SHARE_OF_A_MEMBER = 0.5  # the one that binds R8 has a full share, since the claim turns on it
_MOST_FITS = 14  # members times true models times share: a large set gets less, to keep the time in bounds
_MOST_POSTERIORS = 2  # members times share, likewise
_FEWEST_CHECKED = 10
_MEANINGLESS_BIAS = 0.5  # a standard error, as a share of the reach, beyond which a mean error is not worth quoting

_GROWTH = (4, 16)  # statement 4 is checked on histories this many times as long; each step should halve its error
_LONGEST_GROWN = 5000


@dataclass(frozen=True)
class Checker:
    terms: Terms
    level: float
    simulations: int
    seed: int

    def amber(self, fitted: TrueModel, procedures: AmberProcedures) -> dict[str, Check]:
        where = "under the fitted model"
        share: float = _SHARE_IF_EXACT if procedures.are_exact else 1
        measured = self._measure(fitted, procedures, ["A1", "A2", "A3", "A4", "A5", "A8", "A9"], share)
        checks = {code: _check(code, measures, where) for code, measures in measured.items()}
        checks["A4"] = self._with_growth("A4", checks["A4"], fitted, procedures, where)

        drawn = _drawn_from_prior([fitted])
        share = _SHARE_OF_POSTERIORS_IF_EXACT if procedures.are_exact else _SHARE_OF_POSTERIORS
        measured = self._measure(replace(fitted, from_prior=True), procedures, ["A6", "A7", "A10"], share)
        return checks | {code: _check(code, measures, drawn, drawn=drawn) for code, measures in measured.items()}

    def red(self, members: Sequence[TrueModel], procedures: RedProcedures, binding: str | None) -> dict[str, Check]:
        """`binding` is the label of the true model that gets a full share."""
        truths = procedures.truths
        codes = ["R1", "R2", "R3", "R4", "R5", "R8", "R9"]
        share = min(_SHARE_OF_A_MEMBER, _MOST_FITS / (len(truths) * len(procedures.distinct)))
        sums = self._sums({truth: 1 if truth.label == binding else share for truth in truths}, procedures, codes)
        measured = [self._under(truth.label, own) for truth, own in sums.items()]
        checks = {}
        for code in measured[0]:
            by_truth = [each[code] for each in measured]
            worst = least_favourable(code, by_truth)
            where = f"under the least favourable member, {worst.truth}"
            checks[code] = _check(code, worst, where, by_truth=by_truth)
            if code == "R4":
                truth = next(truth for truth in truths if truth.label == worst.truth)
                checks[code] = self._with_growth(code, checks[code], truth, procedures, where)
        return checks | self._model_average(members, procedures)

    def _model_average(self, members: Sequence[TrueModel], procedures: RedProcedures) -> dict[str, Check]:
        """R6, R7 and R10, on histories from the members in proportion to their prior weights."""
        if procedures.prior_weights is None:
            return {}
        share = min(_SHARE_OF_A_MEMBER, _MOST_POSTERIORS / len(members))
        weighted = zip(members, procedures.prior_weights, strict=True)
        shares = {replace(member, from_prior=True): share * weight for member, weight in weighted}
        sums = functools.reduce(added, self._sums(shares, procedures, ["R6", "R7", "R10"]).values())
        drawn = f"from the members in their stated proportions, {_drawn_from_prior(members)}"
        measured = self._under("the prior over the set", sums)
        return {code: _check(code, measures, drawn, drawn=drawn) for code, measures in measured.items()}

    def _with_growth(
        self, code: str, check: Check, truth: TrueModel, procedures: AmberProcedures | RedProcedures, where: str
    ) -> Check:
        """Statement 4 claims that its error dies away, so that is measured on longer histories too."""
        length = truth.target.length
        growth = [ErrorAtLength(n=length, relative_rmse=check.relative_rmse)]
        for times in _GROWTH:
            if times * truth.target.count <= _LONGEST_GROWN:
                measured = self._measure(truth.with_length(times * length), procedures.lengthened(times), [code], 1)
                growth.append(ErrorAtLength(n=times * length, relative_rmse=measured[code].relative_rmse))
        steps = ", ".join(f"{_percent(step.relative_rmse, 2)} with {step.n:,}" for step in growth)
        text = f"{where[0].upper()}{where[1:]}, its typical error is {steps} observations."
        return check.model_copy(update={"growth": growth, "text": text if check.histories else check.text})

    def _measure(
        self, truth: TrueModel, procedures: Procedures, codes: Sequence[str], share: float
    ) -> dict[str, MeasuresUnderTruth]:
        return self._under(truth.label, self._sums({truth: share}, procedures, codes)[truth])

    def _sums(
        self, shares: Mapping[TrueModel, float], procedures: Procedures, codes: Sequence[str]
    ) -> dict[TrueModel, Sums]:
        batches = []
        for truth, share in shares.items():
            count = truth.target.count
            total = max(round(history_count(self.simulations, count) * share), min(self.simulations, _FEWEST_CHECKED))
            for first in range(0, total, truth.at_once):
                size = min(truth.at_once, total - first)
                seed = child_seed(self.seed, "check", truth.label, count, first)
                batches.append(ScoringBatch(truth, (procedures,), tuple(codes), self.terms, self.level, size, seed))
        together = batches[0].truth.together
        groups = [batches[first : first + together] for first in range(0, len(batches), together)]
        found: dict[TrueModel, Sums] = {truth: {} for truth in shares}
        for group in tracked(groups, "Checking the statements by simulation"):
            for batch, sums in zip(group, score_together(group), strict=True):
                found[batch.truth] = added(found[batch.truth], sums)
        return found

    def _under(self, truth: str, sums: Sums) -> dict[str, MeasuresUnderTruth]:
        measured = summarised(sums, self.terms)
        return {code: MeasuresUnderTruth(**each.to_dict(), truth=truth) for code, each in measured.items()}


def _check(
    code: str,
    measures: MeasuresUnderTruth,
    where: str,
    by_truth: list[MeasuresUnderTruth] | None = None,
    drawn: str | None = None,
) -> Check:
    return Check(**measures.to_dict(), by_truth=by_truth, drawn=drawn, text=_sentence(code, measures, where))


def _drawn_from_prior(truths: Sequence[TrueModel]) -> str:
    targets = [truth.target for truth in truths]
    held = dict.fromkeys(prior.partition(":")[0] for target in targets for prior in sorted(target.improper_priors))
    uncertain = dict.fromkeys(name for each in targets for name in each.family.parameters if name not in each.fixed)
    clauses = []
    if drawn := listing(name for name in uncertain if name not in held):
        clauses.append(f"{drawn} drawn from the prior")
    if held:
        clauses.append(f"{listing(held)} at the fit, because an improper prior cannot be simulated from")
    return "with " + ", and ".join(clauses)


def _sentence(code: str, measures: Measures, where: str) -> str:
    if not measures.histories:
        return "No simulated history could be refitted, so this claim is unchecked."
    bias = measures.relative_bias
    claims_a_mean = code[1:] in ("2", "3", "6")
    if measures.of_interval:
        finding = f"held the truth {_percent(measures.coverage)} of the time{_give_or_take(measures.se)}"
    elif median := measures.median_unbiased:
        finding = (
            f"would have been too mild {_percent(measures.too_mild, 2)} of the time, "
            f"and the median-unbiased figure was so {_percent(median.too_mild, 2)} of the time"
        )
    elif claims_a_mean and (measures.relative_bias_se or 0) > _MEANINGLESS_BIAS:
        finding = f"was too mild {_percent(measures.too_mild, 2)} of the time. A few of them decide its mean error"
    elif claims_a_mean and bias is not None:
        finding = (
            f"was {percent(abs(bias), 2)} too {'severe' if bias > 0 else 'mild'} on average"
            f"{_give_or_take(measures.relative_bias_se)}, and was exceeded {_how_often(measures.exceedance)}"
        )
    else:
        finding = f"was exceeded {_how_often(measures.exceedance)}{_give_or_take(measures.se)}"
    sentence = f"In {measures.histories:,} fresh histories {where}, it {finding}."
    if measures.failed:
        sentence += f" {measures.failed:,} more could not be refitted."
    return sentence


def _percent(share: float | None, digits: int = 3) -> str:
    return "n/a" if share is None else percent(share, digits)


def _how_often(rate: float | None) -> str:
    """Such as "2.24% of the time (1 in 45)"."""
    often = f"{_percent(rate)} of the time"
    return f"{often} (1 in {figure(1 / rate, 2)})" if rate else often


def _give_or_take(error: float | None) -> str:
    if error is None:
        return ""
    points = figure(100 * error, 1)
    return f", give or take {points} {'point' if points == '1' else 'points'}"
