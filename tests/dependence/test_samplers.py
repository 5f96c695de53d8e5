import numpy as np
import pytest
from scipy import special, stats

from bayes_tail.dependence.families import elliptical
from bayes_tail.dependence.families.registry import FAMILIES


def test_tabulated_student_t_scores_are_scipys():
    df, t = np.array([2.0, 3.3, 12.0, 200.0]), np.sinh(elliptical._SCORE_STEP * np.arange(elliptical._SCORE_NODES))
    exact = stats.norm.isf(stats.t.sf(t, df[:, None]))
    assert elliptical._score_tables(df)[exact < 9] == pytest.approx(exact[exact < 9], abs=1e-5)


@pytest.mark.parametrize("name", ["gumbel", "clayton", "frank"])
def test_archimedean_scores_are_those_of_their_uniforms(name):
    family, theta = FAMILIES[name], np.array([1.2, 6.0])
    scores = family.sampler({"theta": theta}, 3).scores(np.random.default_rng(1), np.arange(2), 20_000)
    logs = family.log_uniforms(np.random.default_rng(1), theta[:, None], scores.shape)
    assert np.abs(scores - special.ndtri_exp(logs)).max() < 2e-6
