"""Risks whose observations are independent draws from one family."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.formatting import figure
from bayes_tail.distributions.family import Family
from bayes_tail.distributions.mirrored import Mirrored, mirrored
from bayes_tail.elicitation.belief import Belief
from bayes_tail.elicitation.expert import pooled_belief
from bayes_tail.elicitation.pooling import Pooling
from bayes_tail.elicitation.setting import Setting
from bayes_tail.risks.base import Basis, FileKey, Positive, Risk
from bayes_tail.risks.cautions import limit_notices
from bayes_tail.risks.families import signs
from bayes_tail.risks.families.coordinates import Coordinates
from bayes_tail.risks.families.covariates import Design
from bayes_tail.risks.families.joint_prior import JointPrior
from bayes_tail.risks.families.observed_risk import ObservedRisk
from bayes_tail.risks.families.partial_targets import ZERO_PROBABILITY, ReportedTarget, ZeroMassTarget
from bayes_tail.risks.families.reported_coordinates import ReportedCoordinates, suits
from bayes_tail.risks.families.resolution import JEFFREYS, Defaults, family_defaults, resolve
from bayes_tail.risks.families.target import FamilyTarget
from bayes_tail.risks.loss_target import LossTarget
from bayes_tail.risks.pace import is_one_to_a_year
from bayes_tail.risks.peers.borrowing import Borrowed, Borrower, borrow, drift_from, peers_from
from bayes_tail.risks.peers.moves import move_priors
from bayes_tail.risks.peers.prior import PeerPrior


@dataclass(frozen=True, eq=False, repr=False)
class FamilyRisk(ObservedRisk):
    pooling: Pooling | None = field(default=None, kw_only=True)
    peers: object = field(default=None, kw_only=True)  # fitted, a table, the keys of a file or a reference class
    drift: object = field(default=None, kw_only=True)  # a `Drift` or its keys, a reference class, or True or False
    size: Positive | None = field(default=None, kw_only=True)  # in the unit of the peers' sizes

    file_keys: ClassVar[Mapping[str, FileKey]] = {**Risk.file_keys, "peers": FileKey(peers_from)}
    # For a whole distribution, the basis only declares what one observation is.
    bases: ClassVar[tuple[Basis, ...]] = ("observation", "annual-maximum", "annual-total")
    target_kind: ClassVar[type[FamilyTarget]] = FamilyTarget
    rows_are_events: ClassVar[bool] = False  # on an annual basis too, since the model counts them
    moves_on: ClassVar[type[Coordinates]] = Coordinates

    @functools.cached_property
    def family(self) -> Family:
        family = self._entry.family
        assert family is not None
        describes_gains = self.values == "gains" and family.anchor == "origin" and not self.rows_are_events
        return mirrored(family) if describes_gains and self.count and np.median(self.losses) < 0 else family

    @property
    def label(self) -> str:
        return self.family.label

    @property
    def loc_sign(self) -> int:
        """The centre of a whole distribution is quoted as users quote it; a block minimum is a maximum of losses."""
        return self.terms.sign if self.family.anchor == "centre" else 1

    @property
    def stated_priors(self) -> dict[str, Any]:
        """The user's priors, with the keys that are short for one."""
        return dict(self.prior)

    @property
    def defaults(self) -> Defaults:
        zeros = {ZERO_PROBABILITY: (JEFFREYS, (0.0, 1.0))} if self.zero_mass else {}
        return family_defaults(self.family) | self.design.defaults | zeros

    @functools.cached_property
    def design(self) -> Design:
        return Design()

    def __post_init__(self) -> None:
        if self.peers is not None:  # read once, and not again by each copy
            object.__setattr__(self, "peers", peers_from(self.peers))
        if self.drift is not None:
            object.__setattr__(self, "drift", drift_from(self.drift))
        super().__post_init__()
        only_declared = self.bases is FamilyRisk.bases  # a model with bases of its own works the year out
        if only_declared and self.basis != "observation" and self.per_year not in (None, 1):
            raise InputError(
                f"the {self.model} model describes one observation, of which there are {figure(self.per_year, 3)} a "
                f"year, so it gives no {self.basis}. Use yearly data, or a model that works out a year: gpd, "
                "normal-hmm or garch."
            )

    @property
    def outcome(self) -> str:
        if isinstance(self.target, ReportedTarget):
            return f"{super().outcome} (if above {self.terms.show_loss(self.target.threshold)})"
        is_cut_off = self.policy_limit is not None and not self.rows_are_events
        return f"{super().outcome} (before any limit)" if is_cut_off else super().outcome

    def build_target(self) -> LossTarget:
        self.refuse_unfit_data()
        target = self.assembled()
        target.refuse_improper_posterior()
        return target

    def assembled(self) -> FamilyTarget:
        parts = self.family, self.joint_prior(), self.observations
        if self.zero_mass:
            self._refuse_answers_about_outcomes("zero_mass")
            return ZeroMassTarget(*parts, moves_on=self.moves_on)
        lowest = float(self.knowledge.entries(self.series).min(initial=math.inf))
        if 0 < lowest < math.inf:
            self._refuse_answers_about_outcomes("reporting_threshold")
            moves_on = ReportedCoordinates if suits(self.family, self.losses, lowest) else self.moves_on
            return ReportedTarget(*parts, design=self.design, moves_on=moves_on, threshold=lowest)
        return self.target_kind(*parts, design=self.design, moves_on=self.moves_on)

    def _refuse_answers_about_outcomes(self, key: str) -> None:
        if any(expert.outcomes for expert in self.experts):
            raise InputError(
                f"experts: with {key}, the {self.label} model takes answers about its parameters, but not about "
                "outcomes. Use the gpd model, which takes both."
            )

    @functools.cached_property
    def prior_without_experts(self) -> JointPrior:
        return JointPrior(*resolve(self.defaults, self.stated_priors, self.bounds), loc_sign=self.loc_sign)

    def joint_prior(self) -> JointPrior:
        prior = self.prior_without_experts
        if self.experts:
            prior = prior.believing(self.belief_in(self.full_setting))
        return self.with_borrowed(prior, self.borrowed.prior)

    @property
    def borrower(self) -> Borrower:
        is_plain = len(self.losses) == self.count and not self._observation_keys and not self.design.at
        return Borrower(self.name, self.model, self.family, self.values, self.count, self.losses, is_plain, self.size)

    @functools.cached_property
    def borrowed(self) -> Borrowed:
        """What the keys `peers` and `drift` lend."""
        if self.peers is None and self.drift is None and self.size is None:
            return Borrowed()
        is_learnt = self.peers is not None or isinstance(self.drift, str)
        if is_learnt and not self.rows_are_events and (self.per_year or 1) > 1.5:
            raise InputError(
                f"peers and reference classes describe one value a year, and these data have about "
                f"{figure(self.per_year, 3)}. Give yearly data, or remove them."
            )
        peers = None if self.peers is None else peers_from(self.peers)
        return borrow(self.borrower, peers, None if self.drift is None else drift_from(self.drift))

    def with_borrowed(self, prior: JointPrior, peers: PeerPrior | None) -> JointPrior:
        if peers is not None:
            stated = {"scale" if name == "variance" else name for name in self.stated_priors}
            prior = prior.learning_from(peers, stated, self.bounds)
        drift = self.borrowed.drift
        return prior if drift is None else prior.drifting(move_priors(drift, self.family))

    def belief_in(self, setting: Setting) -> Belief:
        """The experts' answers, pooled."""
        belief = pooled_belief(self.experts, setting, self.pooling)
        assert belief is not None
        # Answers are fitted inside the bounds of a shape, or of a parameter that they are about; not of any other.
        about_outcomes = any(expert.outcomes for expert in self.experts)
        bounded = [name for name in self.bounds if name in ("loc", "scale") and about_outcomes]
        stated = {"scale" if name == "variance" else name for name in (*self.stated_priors, *bounded)}
        if twice := sorted(stated.intersection(belief.replaces)):
            raise InputError(
                f"the experts' answers set the prior of {twice[0]}. Remove its own prior or bounds, or them."
            )
        return belief

    @functools.cached_property
    def full_setting(self) -> Setting:
        return self.completed(self.setting)

    def completed(self, setting: Setting) -> Setting:
        """With what answers at several return periods and answers about parameters need."""
        return replace(setting, family=self.family, priors=self.prior_without_experts.marginals, loc_sign=self.loc_sign)

    def refuse_unfit_data(self) -> None:
        losses, series = self.losses, self.series
        if len(losses) > 1 and np.ptp(losses) <= 1e-13 * np.abs(losses).max():
            raise InputError(
                f"the data are constant: all {len(losses)} observations are {self.terms.show_loss(losses[0])}, "
                "so they show no spread. Check the column."
            )
        if self._observation_keys:
            self._refuse_uninformative()
        are_gains = isinstance(self.family, Mirrored)
        outside = losses >= 0 if are_gains else self.observations.end("upper")[: len(losses)] <= 0
        if self.family.anchor == "origin" and outside.any():
            first = int(np.argmax(outside))
            remedy = "Use a model such as student-t."
            if self.values == "losses" and losses.min() == 0:
                remedy = "If 0 means no loss, set zero_mass = true; if a small one, set low_outlier_threshold."
            raise InputError(
                f"the {self.label} model holds only {'gains' if are_gains else 'losses'} above 0, but {outside.sum()} "
                f"are not, first {self.terms.show_loss(losses[first])} at {series.place_of(first)}. {remedy}"
            )
        if are_gains and any(expert.outcomes for expert in self.experts):
            raise InputError(
                f"experts: the {self.label} model of gains takes answers about its parameters, but not about outcomes. "
                "Use a model such as gev."
            )

    @property
    def setting(self) -> Setting:
        if self.family.anchor == "origin":
            return Setting(self.terms, 0.0, "no loss")
        loc = self.prior_without_experts.marginals.get("loc") if "loc" in self.stated_priors else None
        if loc is not None and loc.is_proper:
            centre_is = "the mean" if loc.is_fixed and self.family.anchor == "centre" else "the prior median of loc"
            return Setting(self.terms, self.loc_sign * float(loc.ppf(0.5)), centre_is)
        if self.count == 0:
            return Setting(self.terms, math.nan, "nothing")
        if self.family.anchor == "extreme":
            moves: Literal["loc", "scale"] = "scale" if loc is not None or "loc" in self.bounds else "loc"
            return Setting(self.terms, float(np.median(self.losses)), "the median of the data", moves)
        return Setting(self.terms, self.mean_loss, "the mean of the data")

    @property
    def mean_loss(self) -> float:
        return float(self.losses.mean())

    # Notices

    def signs_of_keys(self) -> list[signs.Sign]:
        """That the observations call for a key which is not set."""
        if self.data is None or self.bands or self.intervals:
            return []
        found = [signs.band_sign(self.data) if self.bands is None else None]
        if not self.terms.compounding:
            found += self._signs_in_values()
        return [sign for sign in found if sign and sign.key in self.keys() and sign.key not in self._observation_keys]

    def _signs_in_values(self) -> list[signs.Sign | None]:
        series, anchor = self.series, self.family.anchor
        found = [signs.historic_sign(series, self.terms.sign)]
        if self.values != "losses":
            return found
        zeros = None if self.low_outlier_threshold is not None else signs.zero_sign(series.values)
        rest = series.values[series.values != 0] if zeros else series.values
        rounding = signs.rounding_sign(rest)
        found += [zeros, rounding]
        if anchor == "origin" and not rounding and self.rounded_to is None and self.low_outlier_threshold is None:
            found.append(signs.truncation_sign(rest))
        if anchor != "centre":
            found.append(signs.low_outlier_sign(series, self.family))
        return found

    def _observation_notices(self) -> list[Notice]:
        found = self.knowledge.notices(self.series) if self._observation_keys else []
        if self.historic_period:
            found += self.historic_period.notices(self.terms, self.losses)
        if isinstance(self.target, ReportedTarget):
            found += self.target.notices(is_annual=self.basis != "observation")
        if self.policy_limit is None and not self.bands:
            found += limit_notices(self.losses, self.terms)
        return found + [sign.notice for sign in self.signs_of_keys()]

    def notices(self, level: float) -> list[Notice]:
        found = [*super().notices(level), *self._observation_notices(), *self.borrowed.notices]
        dates = self.series.dates
        rows_are_years = self.basis != "observation" and not self.rows_are_events
        if rows_are_years and dates is not None and len(dates) and not is_one_to_a_year(dates):
            message = (
                f"Each row is read as the {self.basis} of one year, but some years have more than one row. If the rows "
                "are single events, use the gpd model, which counts them."
            )
            found.append(Notice("repeated-years", message))
        measured = any(expert.best is not None and "loc" not in expert.parameters for expert in self.experts)
        if measured and self.setting.centre_is == "the mean of the data":
            message = (
                f"No mean is fixed, so the experts' answers are read as distances from the mean of the data, "
                f"{self.terms.show_loss(self.setting.centre)}. Set mean if they had another in mind."
            )
            found.append(Notice("expert-centre", message))
        return found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CentredRisk(FamilyRisk):
    """A whole distribution about a centre. `mean` fixes loc: for returns, the mean log return."""

    mean: float | None = None

    @property
    def stated_priors(self) -> dict[str, Any]:
        return fixing(self.prior, loc=("mean", self.mean))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentTRisk(CentredRisk):
    df: float | None = None

    @property
    def stated_priors(self) -> dict[str, Any]:
        return fixing(super().stated_priors, df=("df", self.df))


def fixing(priors: Mapping[str, Any], **shorthands: tuple[str, float | None]) -> dict[str, Any]:
    """`priors`, with each parameter fixed whose shorthand, given as (key, value), is set."""
    stated = dict(priors)
    for name, (key, value) in shorthands.items():
        if value is not None and name in stated:
            raise InputError(f"{key} fixes {name}, which also has a prior. Remove one of the two.")
        if value is not None:
            stated[name] = value
    return stated


def setting_of(risk: Risk) -> Setting | None:
    """All that any risk tells the elicitation about itself; None if its model takes no experts."""
    return risk.full_setting if isinstance(risk, FamilyRisk) else risk.setting
