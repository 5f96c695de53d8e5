import numpy as np
import pytest
from scipy import stats

import bayes_tail as bt
from bayes_tail.distributions.end_point import least_hazard
from bayes_tail.distributions.standard_charts import ExcessTable, MaximaTable
from bayes_tail.numerics.backend import NUMPY
from tests.samples import TORNADO


def maxima(shape, count):
    return stats.genextreme.rvs(-shape, 50, 7, size=count, random_state=4)


@pytest.mark.parametrize("losses", [np.array(TORNADO), maxima(-0.3, 30), maxima(0, 65), maxima(0.5, 400)])
def test_posterior_draws_are_standard_whatever_the_shape(losses):
    draws = bt.sample(bt.risk("gev", losses), engine="fast", draws=6000).draws
    shape, scale = draws["shape"], draws["scale"] / np.ptp(losses)
    hazard = -stats.genextreme.logcdf(losses.min(), -shape, draws["loc"], draws["scale"])
    gap = np.log(hazard - least_hazard(NUMPY, shape, 1 / scale))
    coordinates = MaximaTable.of(losses).at(NUMPY, shape)
    free = np.array([coordinates.free_of_scale(scale), coordinates.free_of_gap(gap, scale)])

    assert np.abs(np.corrcoef([shape, *free]) - np.eye(3)).max() < 0.1
    for fifth in np.array_split(free[:, shape.argsort()], 5, axis=1):
        assert fifth.mean(axis=1) == pytest.approx(0, abs=0.25)
        assert fifth.std(axis=1) == pytest.approx(1, abs=0.25)


AWKWARD = {
    "three": np.array([1.0, 2.0, 4.0]),
    "ties at the least": np.array([*[0.0] * 40, 1.0, 2.0]),
    "ties at the greatest": np.array([0.0, 1.0, *[2.0] * 40]),
    "far above": np.array([*maxima(0, 500), 1e12]),
    "far below": np.array([*maxima(0, 500), -1e9]),
    "long and heavy": maxima(1.5, 3000),
    "long and light": maxima(-0.8, 3000),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_the_charts_are_one_to_one_for_any_sample_and_shape(case):
    free = np.linspace(-4, 4, 9)[:, None]
    coordinates = MaximaTable.of(AWKWARD[case]).at(NUMPY, np.array([-1.5, -0.9, -0.3, -1e-3, 0, 0.4, 1.9, 3]))
    scale = coordinates.scale_at(free)
    assert np.all(np.diff(scale, axis=0) > 0)
    assert np.abs(coordinates.free_of_scale(scale) - free).max() < 1e-6
    assert np.abs(coordinates.free_of_gap(coordinates.gap_at(free, scale), scale) - free).max() < 1e-6


@pytest.mark.pymc
@pytest.mark.parametrize(("shape", "count"), [(-0.3, 60), (0, 20), (0.5, 400)])
def test_the_scale_of_excesses_is_standard_whatever_the_shape(shape, count):
    losses = 1 + stats.genpareto.rvs(shape, 0, 7, size=count, random_state=4)
    draws = bt.sample(bt.risk("gpd", losses, threshold=1), engine="fast", draws=6000).draws
    chart = ExcessTable.of(losses - 1).chart_of_scale(NUMPY, draws["shape"], losses.max() - 1)
    free = chart.to_free(draws["scale"])

    assert chart.from_free(free) == pytest.approx(draws["scale"])
    for fifth in np.array_split(free[draws["shape"].argsort()], 5):
        assert fifth.mean() == pytest.approx(0, abs=0.25)
        assert fifth.std() == pytest.approx(1, abs=0.25)
