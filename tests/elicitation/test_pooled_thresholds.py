"""Experts who are sure and far apart, under an average over thresholds."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_tail as bt
from bayes_tail.numerics.backend import NUMPY

LOSSES = bt.dataset("danish_fire")["loss"].to_numpy()[:300]
APART = [{"name": "Mild", "best": 25, "bound": 26}, {"name": "Severe", "best": 70, "bound": 73}]


def by_grid(target):
    """The log evidence, and the posterior chance that the 1-in-200 is over 45, on a grid of that level itself."""
    count, excesses = target.trials, target.history
    chances = stats.beta(len(excesses) + 0.5, count - len(excesses) + 0.5).ppf([1e-6, 1 - 1e-6])
    axes = np.linspace(20, 85, 261), np.linspace(-0.1, 1.6, 40), np.linspace(*chances, 21)
    level, shape, chance = np.meshgrid(*axes, indexing="ij")
    reach = stats.genpareto.isf(0.005 / chance, shape)
    scale = (level - target.threshold) / reach
    logs = target.log_prior(NUMPY, {"scale": scale, "shape": shape, "exceedance_probability": chance}) - np.log(reach)
    logs += len(excesses) * np.log(chance / scale) + (count - len(excesses)) * np.log1p(-chance)
    logs -= (1 + 1 / shape) * sum(np.log1p(np.maximum(shape * excess / scale, -1 + 1e-12)) for excess in excesses)
    cell = np.prod([axis[1] - axis[0] for axis in axes])
    return special.logsumexp(logs) + np.log(cell), special.softmax(logs)[level > 45].sum()


@pytest.fixture(scope="module")
def far_apart():
    risk = bt.risk("gpd", LOSSES, threshold="auto", thresholds=[3, 4.5, 6], experts=APART)
    return risk, np.array([by_grid(candidate.target) for candidate in risk.target.candidates]).T


def test_every_threshold_counts_both_peaks(far_apart):
    risk, (evidences, _) = far_apart
    assert [candidate.log_evidence for candidate in risk.target.candidates] == pytest.approx(list(evidences), abs=0.05)


def test_each_expert_has_the_weight_that_the_data_give_them(far_apart):
    risk, (_, shares) = far_apart
    severe, posterior = risk.target.weights @ shares, bt.sample(risk, engine="fast", draws=8000)
    assert 0.9 < severe < 0.98
    assert posterior.sample.diagnostics.converged
    error = np.sqrt(severe * (1 - severe) / 3000)
    assert np.mean(posterior.true_quantiles(0.995) > 45) == pytest.approx(severe, abs=4 * error)


def test_two_peaks_at_one_threshold_leave_the_threshold_fixed():
    risk = bt.risk("gpd", LOSSES, threshold="auto", thresholds=[3, 6], experts=APART)
    vars(risk.target)["weights"] = np.array([1.0, 0.0])
    posterior = bt.sample(risk, engine="fast")
    assert posterior.sample.diagnostics.converged and "threshold" not in posterior.sample.uncertain
    assert 0.9 < np.mean(posterior.true_quantiles(0.995) > 45) < 0.98


def test_experts_who_overlap_are_not_split():
    experts = [{"name": "A", "best": 30, "bound": 60}, {"name": "B", "best": 50, "bound": 100}]
    risk = bt.risk("gpd", LOSSES, threshold="auto", experts=experts)
    assert [len(candidate.peaks) for candidate in risk.target.candidates] == [1] * 7
