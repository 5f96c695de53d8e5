"""R-hat and effective sample size, after Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

ArviZ has the same figures, and the tests compare with it; importing it would cost more than a fast fit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import Notice
from bayes_tail.core.records import Json
from bayes_tail.inference.results import DiagnosticsResult
from bayes_tail.numerics.backend import Array

NOT_CONVERGED = "not-converged"
R_HAT_LIMIT, LEAST_EFFECTIVE_DRAWS = 1.01, 400  # as the paper advises for four chains
_FEW_LAGS, _MOST_DIRECT_LAGS = 12, 48


@dataclass(frozen=True, repr=False)
class Diagnostics(Shown):
    """The worst figures over the parameters. `ess` is the lesser of the bulk and tail effective sizes."""

    engine: str
    r_hat: float
    ess: float
    divergences: int
    draws: int
    missed_peak: bool = False  # chains that all miss a peak pass every other check

    @classmethod
    def of(
        cls, chains: Mapping[str, Array], engine: str, divergences: int = 0, missed_peak: bool = False
    ) -> Diagnostics:
        figures = np.array([r_hat_and_ess(values) for values in chains.values()] or [(1.0, math.inf)])
        draws = max((values.size for values in chains.values()), default=0)
        return cls(engine, float(figures[:, 0].max()), float(figures[:, 1].min()), divergences, draws, missed_peak)

    @property
    def failures(self) -> list[str]:
        failures = []
        if not self.r_hat <= R_HAT_LIMIT:
            failures.append(f"R-hat is {self.r_hat:.3f}, above {R_HAT_LIMIT}")
        if not self.ess >= LEAST_EFFECTIVE_DRAWS:
            failures.append(f"there are {self.ess:.0f} effective draws, under {LEAST_EFFECTIVE_DRAWS}")
        if self.divergences:
            failures.append(f"{self.divergences} of the {self.draws:,} draws diverged")
        return failures

    @property
    def converged(self) -> bool:
        return not self.failures and not self.missed_peak

    @property
    def notices(self) -> list[Notice]:
        message = (
            f"The sampler failed its checks: {'; '.join(self.failures)}. Do not rely on these figures. "
            "Ask for more draws, or give the model a more informative prior."
        )
        return [Notice(NOT_CONVERGED, message)] if self.failures else []

    def to_record(self) -> DiagnosticsResult:
        return DiagnosticsResult(
            engine=self.engine,
            r_hat=self.r_hat,
            ess=self.ess,
            divergences=self.divergences,
            draws=self.draws,
            converged=self.converged,
        )

    def to_dict(self) -> Json:
        return self.to_record().to_dict()

    def _shown(self) -> list[Showable]:
        figures = f"R-hat {self.r_hat:.3f}, {self.ess:,.0f} effective draws of {self.draws:,}"
        verdict = "Converged" if self.converged else "NOT CONVERGED"
        return [f"{verdict}: {figures} and {self.divergences} divergences, with the {self.engine} engine."]


def r_hat_and_ess(chains: Array) -> tuple[float, float]:
    """For draws of shape (chains, draws). A parameter that never moves fails both checks."""
    halves = _split(chains)
    scores, ordered = _normal_scores(halves)
    if not ordered[0] < ordered[-1]:
        return math.inf, 0.0
    low, median, high = ordered[[int(share * (len(ordered) - 1)) for share in (0.05, 0.5, 0.95)]]
    r_hat = max(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - median))[0]))
    return r_hat, min(_ess(scores), _ess(halves <= low), _ess(halves <= high))


def mean_error(chains: Array) -> float:
    """The Monte Carlo standard error of the mean of draws of shape (chains, draws)."""
    size = float(np.abs(chains).max())
    if not 0 < size < math.inf:
        return 0.0 if size == 0 else math.nan
    scaled = chains / size
    return size * float(scaled.std()) / math.sqrt(_ess(_split(scaled)))


def quantile_error(chains: Array, share: float) -> float:
    """The Monte Carlo standard error of a quantile of the draws."""
    step = mean_error((chains <= np.quantile(chains, share)).astype(float))
    low, high = np.quantile(chains, np.clip([share - step, share + step], 0, 1))
    return float(high - low) / 2


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


@functools.lru_cache(maxsize=4)
def _scores_of_half_ranks(size: int) -> Array:
    return special.ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """Normal scores of the ranks, tied values sharing theirs; and the values in order."""
    order = values.argsort(axis=None)
    ordered = values.take(order)
    firsts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    scores, starts, ends = np.empty(values.size), firsts[:-1], firsts[1:]
    scores[order] = _scores_of_half_ranks(values.size).take(starts + ends - 1).repeat(ends - starts)
    return scores.reshape(values.shape), ordered


def _r_hat(halves: Array) -> float:
    (centred, between), length = _centred(halves), halves.shape[1]
    within = np.vdot(centred, centred) / (halves.size - len(halves))
    return math.sqrt((length - 1) / length + between / within) if within > 0 else math.inf


def _centred(halves: Array) -> tuple[Array, float]:
    """Each chain less its mean, and the variance of those means."""
    means = halves.sum(axis=1, keepdims=True) / halves.shape[1]
    apart = means - means.sum() / len(means)
    return halves - means, float(np.vdot(apart, apart)) / (len(means) - 1)


def _ess(halves: Array) -> float:
    """By Geyer's initial monotone sequence."""
    (centred, between), length = _centred(halves), halves.shape[1]
    for lags in (min(_FEW_LAGS, length), min(_MOST_DIRECT_LAGS, length), length):
        covariance = _autocovariance(centred, lags)
        total = covariance[0] + between
        if not total > 1e-28:
            return float(halves.size)
        correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
        correlation[0] = 1
        pairs = correlation[:-1:2] + correlation[1::2]
        if (negative := pairs < 0).any():
            pairs = pairs[: negative.argmax()]
            break
    time = 2 * np.minimum.accumulate(pairs).sum() - 1
    return float(halves.size / max(time, 1 / math.log10(halves.size)))


def _autocovariance(centred: Array, lags: int) -> Array:
    """Averaged over the chains. Good chains need only a few lags, which cost less than a Fourier transform."""
    length = centred.shape[1]
    if lags > _MOST_DIRECT_LAGS:
        padded = 1 << (2 * length - 1).bit_length()
        spectrum = np.fft.rfft(centred, padded)
        return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), padded)[:lags] / length
    spaced = np.concatenate([centred, np.zeros((len(centred), lags))], axis=1).ravel()
    return np.correlate(spaced, spaced[: 1 - lags], "valid") / centred.size
