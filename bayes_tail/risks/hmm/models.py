"""The four hidden Markov models. Each checks its own data and keys, and gives the chain its emissions."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import percent
from bayes_tail.distributions.priors import FLAT, LOG_FLAT
from bayes_tail.distributions.shocks import FINITE_VARIANCE_DF
from bayes_tail.elicitation.setting import Setting
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.families.resolution import Defaults, resolve
from bayes_tail.risks.hmm.baum_welch import Search
from bayes_tail.risks.hmm.emissions import CategoricalEmissions, Emissions, PoissonEmissions, SymmetricEmissions
from bayes_tail.risks.hmm.levels import Levels
from bayes_tail.risks.hmm.risk import OBSERVATIONS_PER_STATE, HmmRisk, checked_rows
from bayes_tail.risks.series.priors import LEAST_PRIOR_CHANCE, AnyPrior

_MOST_CATEGORIES = 12
_WIDEST_CATEGORIES = 100  # totals are tabulated on every whole number in between
_ANYWHERE = (FLAT, (-math.inf, math.inf))
_POSITIVE = (LOG_FLAT, (0.0, math.inf))


class PoissonHmmRisk(HmmRisk):
    """Counts, with a Poisson rate for each state."""

    _emission_label = "Poisson"
    _emission_keys = ("mean",)
    _centre_name = "rate"

    @property
    def setting(self) -> Setting:
        return Setting(self.terms, 0.0, "no events")

    def _build_emissions(self, exposures: Array | None) -> Emissions:
        _refuse_other_than_counts(self)
        mean = float(self.losses.mean())
        exposure = 1.0 if exposures is None else float(np.mean(exposures))
        typical_rate = (mean or 0.5 / self.count) / exposure
        (rates,), _ = _levels(self, {"rate": _POSITIVE}, {}, typical_rate)
        if mean == 0 and not (rates.own or rates.overall.is_proper or self.experts):
            raise InputError("every count is 0, which makes the posterior improper. Give rate a proper prior.")
        return PoissonEmissions(rates)


class CategoricalHmmRisk(HmmRisk):
    """Counts that take a few values, with a probability for each value in each state."""

    _emission_label = "categorical"
    _emission_keys = ("categories", "emission", "emission_counts")

    @property
    def setting(self) -> None:
        return None

    def _build_emissions(self, exposures: Array | None) -> Emissions:
        _refuse_other_than_counts(self)
        if self.experts or self.prior or self.bounds:
            raise InputError(
                "the categorical-hmm model takes judgement as imagined observations: give emission_counts and "
                "transition_counts in place of experts, prior and bounds."
            )
        categories = self._checked_categories()
        names = [[f"emission_{k + 1}_{value:g}" for value in categories] for k in range(self.states)]
        rows = checked_rows("emission", names, self.emission, self.emission_counts, np.ones(np.shape(names)))
        shares_below = np.searchsorted(np.sort(self.losses), categories[1:]) / self.count
        rows = replace(rows, split=1 + int(np.abs(shares_below - 0.5).argmin()))
        means_fall = rows.given is not None and np.any(np.diff(rows.given @ categories) < 0)
        if means_fall or rows.chance_of_order < LEAST_PRIOR_CHANCE:
            raise InputError(
                "the rows of emission or emission_counts must go from the mildest state to the worst. Swap them."
            )
        return CategoricalEmissions(categories.astype(float), rows)

    def _checked_categories(self) -> Array:
        least, greatest = self.losses.min(), self.losses.max()
        if self.categories:
            categories = np.unique(self.categories)
        else:
            categories = least + np.arange(min(greatest - least + 1, _WIDEST_CATEGORIES))
        if not 2 <= len(categories) <= _MOST_CATEGORIES or np.ptp(categories) > _WIDEST_CATEGORIES:
            raise InputError(
                f"the categorical-hmm model takes 2 to {_MOST_CATEGORIES} categories, no more than "
                f"{_WIDEST_CATEGORIES} apart, but these run from {categories[0]:g} to "
                f"{max(categories[-1], greatest):g}. List them in categories, or use poisson-hmm."
            )
        if self.categories and list(self.categories) != categories.tolist():
            raise InputError("categories: list each value once, in rising order.")
        unlisted = np.flatnonzero(~np.isin(self.losses, categories))
        if unlisted.size:
            place = self.series.place_of(unlisted[0])
            raise InputError(f"{place}: {self.losses[unlisted[0]]:g} is not in categories. Add it there.")
        return categories

    def _emission_notices(self) -> list[Notice]:
        message = (
            f"This model allows no observation above {self._checked_categories()[-1]:g}, its largest category. "
            "List more in categories, or use poisson-hmm, if worse can happen."
        )
        return [Notice("bounded-categories", message)]


class _SymmetricHmmRisk(HmmRisk):
    """A loc and a scale for each state."""

    def _shared_defaults(self) -> Defaults:
        """Of the parameters that are the same in every state."""
        return {}

    def _build_emissions(self, exposures: Array | None) -> Emissions:
        different = len(np.unique(self.losses))
        if different < min(OBSERVATIONS_PER_STATE * self.states, self.count):
            raise InputError(
                f"the data take only {different} different {'value' if different == 1 else 'values'}, so a state would "
                "shrink onto one of them. For counts use poisson-hmm or categorical-hmm; otherwise use unrounded data."
            )
        spread = float(self.losses.std()) or 1.0
        (scales, locs), priors = _levels(self, {"scale": _POSITIVE, "loc": _ANYWHERE}, self._shared_defaults(), spread)
        if "df" in priors and not priors["df"].is_proper:
            raise InputError("prior.df: the posterior needs a proper prior here. Give one, or remove it.")
        return SymmetricEmissions(scales, replace(locs, sign=self.terms.sign), priors.get("df"))

    def _in_order(self, emissions: Emissions, search: Search) -> Emissions:
        assert isinstance(emissions, SymmetricEmissions)
        scales, locs = emissions.groups
        by_scale = self._goes_by_scale(scales, locs, search)
        return replace(emissions, scales=replace(scales, ordered=by_scale), locs=replace(locs, ordered=not by_scale))

    def _goes_by_scale(self, scales: Levels, locs: Levels, search: Search) -> bool:
        """Returns go from calm to volatile. Other series go by whichever of loc and scale tells the states apart."""
        if self.order is not None:
            return self.order == "scale"
        if scales.own and locs.own:
            return scales.chance_of_order > LEAST_PRIOR_CHANCE
        if scales.own or locs.own:
            return bool(scales.own)
        if self.terms.compounding:
            return True
        # The closest two states, in standard errors for one observation: 1 / sqrt(2) for a log scale, scale for a loc.
        loc, scale = search().emissions.T[:2]
        scales_apart = math.sqrt(2) * np.diff(np.sort(np.log(scale))).min()
        locs_apart = np.diff(np.sort(loc)).min() / scale.mean()
        return bool(scales_apart > locs_apart)

    def _emission_notices(self) -> list[Notice]:
        values, ties = np.unique(self.losses, return_counts=True)
        if ties.max() < max(5, 0.03 * self.count):
            return []
        message = (
            f"{percent(ties.max() / self.count, 2)} of the observations are "
            f"{self.terms.show_loss(values[ties.argmax()])}. A state could shrink onto that value; the fit starts "
            "from the best peak at which none does. If these are days without trading, leave them out."
        )
        return [Notice("tied-values", message)]


class NormalHmmRisk(_SymmetricHmmRisk):
    """A normal distribution in each state."""

    _emission_label = "normal"
    _emission_keys = ("order", "mean")


class StudentTHmmRisk(_SymmetricHmmRisk):
    """A Student-t in each state, with one df for all."""

    _emission_label = "Student-t"
    _emission_keys = ("order", "mean", "df")

    def _shared_defaults(self) -> Defaults:
        return {"df": (FINITE_VARIANCE_DF.prior, (FINITE_VARIANCE_DF.lower, FINITE_VARIANCE_DF.upper))}


def _refuse_other_than_counts(risk: HmmRisk) -> None:
    if risk.values != "losses":
        raise InputError(f'the {risk.model} model is for counts. Remove values = "{risk.values}", or use normal-hmm.')
    losses = risk.losses
    wrong = np.flatnonzero((losses != np.round(losses)) | (losses < 0))
    if wrong.size:
        raise InputError(
            f"{risk.series.place_of(wrong[0])}: {losses[wrong[0]]:g} is not a count. The {risk.model} model needs "
            "whole numbers from 0 up. Correct it, or use normal-hmm."
        )


def _levels(
    risk: HmmRisk, by_state: Defaults, shared: Defaults, spread: float
) -> tuple[list[Levels], dict[str, AnyPrior]]:
    """The `Levels` of each parameter that differs by state, and the resolved prior of every parameter."""
    stated = [*risk.stated_priors, *risk.bounds]
    for name in stated:
        if name.startswith("p_"):
            raise InputError(f"{name}: the moves between states take their prior from transition_counts. Use that key.")
    numbered = {name: [f"{name}_{k + 1}" for k in range(risk.states)] for name in by_state}
    defaults = by_state | {each: by_state[name] for name in by_state for each in numbered[name]} | shared
    priors, ranges = resolve(defaults, risk.stated_priors, risk.bounds)
    levels = []
    for name, each in numbered.items():
        own = tuple(priors[key] for key in each) if set(each) & set(stated) else ()
        if not all(prior.is_proper for prior in own):
            raise InputError(f"prior: give a proper prior or a value to every one of {', '.join(each)}, or to none.")
        if own and name in stated:
            raise InputError(
                f"prior: {name} follows from {', '.join(each)}. Remove its prior, bounds or mean, or theirs."
            )
        levels.append(Levels(name, risk.states, priors[name], own, ranges, float(risk.losses.mean()), spread))
    return levels, priors
