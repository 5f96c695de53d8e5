import numpy as np
import pytest
from scipy import stats

from bayes_tail.applications.tolerance.model import AdverseEvent, Indicator, check_tolerance
from bayes_tail.core.errors import InputError

LOSSES = 10 * stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)


@pytest.mark.parametrize(("capital", "verdict"), [(70, "met"), (60, "breached"), (64.4, "too close to call")])
def test_statement_against_a_normal_total(capital, verdict):
    found = check_tolerance(LOSSES, amount=capital, share=0.4, probability=0.005)
    interval = stats.binomtest(round(found.probability * 100_000), 100_000).proportion_ci()
    assert found.verdict == verdict
    assert found.probability == pytest.approx(stats.norm.sf(0.04 * capital), abs=1e-5)
    assert (found.lower, found.upper) == pytest.approx(interval)
    assert found.headroom == pytest.approx(0.4 * capital - 25.758, abs=0.01)


def test_published_event_and_a_tie():
    assert AdverseEvent(name="Crisis", loss=3.8, liquidity_cost=1.0, management_actions=0.7).is_intolerable(4.0)
    assert not AdverseEvent(name="Tie", loss=0.1, liquidity_cost=0.2).is_intolerable(0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_colours_in_either_direction(sign):
    indicators = [Indicator(name="x", value=sign * v, warning=sign * 2, intolerable=sign * 4) for v in range(1, 6)]
    assert [indicator.colour for indicator in indicators] == ["green", "amber", "amber", "red", "red"]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: check_tolerance(LOSSES[:500], amount=1, share=1, probability=0.005), "too few for the tail"),
        (lambda: check_tolerance(LOSSES, amount=1, share=1, probability=0.995), "as 0.005"),
        (lambda: check_tolerance(LOSSES, amount=-1, share=1, probability=0.005), "above 0"),
        (lambda: Indicator(name="x", value=1, warning=2, intolerable=2), "Set them apart"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
