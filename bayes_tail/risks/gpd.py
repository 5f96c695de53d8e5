"""Losses beyond a threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_tail.distributions.priors import Prior
from bayes_tail.elicitation.expert import Setting
from bayes_tail.elicitation.terms import percent
from bayes_tail.errors import InputError, Notice
from bayes_tail.risks.family_risk import FamilyRisk
from bayes_tail.risks.resolution import Defaults, refuse_improper_posterior
from bayes_tail.risks.threshold_target import PROBABILITY, ThresholdTarget


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GpdRisk(FamilyRisk):
    """`threshold` is in the user's own terms, and is exceeded strictly. The data hold every loss, large or small."""

    threshold: float | None = None

    @property
    def defaults(self) -> Defaults:
        return super().defaults | {PROBABILITY: (Prior("beta", alpha=0.5, beta=0.5), (0.0, 1.0))}

    @property
    def _threshold_is_a_size(self) -> bool:
        return self.terms.compounding and self.threshold is not None and self.threshold > 0

    @property
    def threshold_loss(self) -> float:
        if self.threshold is None:
            raise InputError(f"the {self.model} model needs a threshold. Give the loss above which the tail starts.")
        loss = float(self.terms.to_loss(-self.threshold if self._threshold_is_a_size else self.threshold))
        if np.isinf(loss):
            raise InputError("threshold: no return is below -100%. Give it as a fraction: -0.025 for a fall of 2.5%.")
        return loss

    @property
    def setting(self) -> Setting:
        return Setting(self.terms, self.threshold_loss, "the threshold")

    def build_target(self) -> ThresholdTarget:
        threshold, losses = self.threshold_loss, self.losses
        if len(losses) == 0:
            raise InputError(f"the {self.model} model needs data, to see how often the threshold is passed. Add data.")
        excesses = losses[losses > threshold] - threshold
        if len(excesses) == 0:
            raise InputError(
                f"nothing is above the threshold of {self.terms.show_loss(threshold)}: the worst observation is "
                f"{self.terms.show_loss(losses.max())}. Choose a milder threshold."
            )
        if len(excesses) > 1 and np.ptp(excesses) == 0:
            raise InputError("the observations above the threshold are constant. Check the column, or lower it.")
        body = np.append(np.sort(losses[losses <= threshold]), threshold)
        target = ThresholdTarget(
            self.family, excesses, threshold=threshold, trials=len(losses), body=body, **self.prior_parts()
        )
        refuse_improper_posterior(target, "observations above the threshold")
        return target

    def notices(self, level: float) -> list[Notice]:
        found = super().notices(level)
        shown, share = self.terms.show_loss(self.threshold_loss), float(np.mean(self.losses > self.threshold_loss))
        if self._threshold_is_a_size:
            found.append(Notice("threshold-sign", f"The positive threshold was read as the size of a fall: {shown}."))
        if self.basis == "observation" and self.per_year is None:
            message = "The figures are for one observation, not for a year, and the observations in a year are unknown."
            found.append(Notice("not-annual", message))
        if share <= 1 - level:
            message = (
                f"Only {percent(share)} of the observations pass the threshold of {shown}, so the {percent(level)} "
                "point lies at or below it. It is read from the data, not from the fitted tail, and its ranges are "
                "too narrow. Choose a milder threshold."
            )
            found.append(Notice("level-below-threshold", message))
        return found
