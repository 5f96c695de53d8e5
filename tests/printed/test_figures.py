"""Every figure in a report is the stored one. After changing a report's words, see record.py."""

import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_tail as bt
from bayes_tail.core.formatting import figure, percent
from bayes_tail.jobs.reporting import document
from tests.printed.ledger import read_ledger, unexplained
from tests.printed.reading import figures_in
from tests.printed.samples import SAMPLES, printed, without_pictures
from tests.samples import simulated_returns


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_printed_figure_is_the_stored_one(sample):
    content, report = printed(sample)
    assert [line.text for line in unexplained(report, content, read_ledger())] == []


@pytest.mark.parametrize(
    ("shown", "in_place_of", "place"),
    [
        ("undiversified", "capital", "total capital, gross"),
        ("capital", "net.capital", "Net of reinsurance and hedges"),
        ("standalone", "allocation", "Euler contribution"),
    ],
)
def test_a_report_that_shows_another_figure_is_caught(shown, in_place_of, place):
    content, _ = printed("release-0.2/insurer")
    wrong = copy.deepcopy(content)
    *parents, key = in_place_of.split(".")
    holder = wrong["total"][parents[0]] if parents else wrong["total"]
    holder[key] = content["total"][shown]
    faults = unexplained(without_pictures(lambda: document(wrong)), content, read_ledger())
    assert any(place in line.heading + line.text for line in faults)


@given(st.floats(1e-9, 1e18), st.sampled_from([-1, 1]), st.sampled_from([figure, percent]))
def test_a_figure_reads_back_as_its_value_and_as_no_other(size, sign, show):
    (read,) = figures_in(show(sign * size))
    assert read.shows(sign * size)
    assert not read.shows(1.2 * sign * size)


def test_each_statements_sentence_gives_its_own_figure():
    risk = bt.risk("normal", simulated_returns(), values="returns", exposure=100)
    results = bt.fit(risk, engine="fast", robustness=["normal", "logistic"], simulations=0, sensitivity=False)
    statements = results["risks"]["risk"]["statements"]
    assert len(statements) == 20
    for code, statement in statements.items():
        for key in statement.keys() & {"value", "lower", "upper"}:
            assert any(figure.shows(statement[key]) for figure in figures_in(statement["text"])), (code, key)
