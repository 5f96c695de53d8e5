import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import bayes_tail as bt
from bayes_tail.core.formatting import figure, percent
from tests.samples import CAPITAL_TEAM, simulated_returns

MARKUP = '<script>alert("x")</script> $5 & $\\frac{'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    risk = {"model": "normal", "data": simulated_returns(), "values": "returns", "exposure": 1000, "unit": MARKUP}
    risk |= {"experts": [CAPITAL_TEAM | {"name": MARKUP}], "simulations": 50}
    risk |= {"robustness": ["normal", {"model": "laplace", "name": MARKUP}]}
    results = bt.run({"title": MARKUP, "risks": {f"../{MARKUP}": risk}}, tmp_path_factory.mktemp("out"), engine="fast")
    return results, Page((results.folder / "report.html").read_text(encoding="utf-8"))


def test_the_page_needs_nothing_else_and_users_text_stays_text(run):
    _, page = run
    assert all(address.startswith(("data:image/svg+xml", "#")) for address in page.addresses)
    assert "script" not in page.tags
    assert page.text.count(MARKUP) > 5
    plots = [ElementTree.fromstring(base64.b64decode(x.partition(",")[2])) for x in page.addresses if x[0] == "d"]
    assert len(plots) >= 6
    assert any(MARKUP in "".join(plot.itertext()) for plot in plots)


def test_the_page_shows_every_stored_claim_check_and_warning(run):
    results, page = run
    (risk,) = results["risks"].values()
    for statement in risk["statements"].values():
        assert statement["text"] in page.text
        assert statement["check"]["text"] in page.text
    assert figure(risk["statements"]["R10"]["capital"]) in page.text
    assert all(warning["message"] in page.text for warning in risk["warnings"])
    assert not re.search(r"\b(nan|None|inf)\b", page.text)


def test_results_show_as_tables_in_a_notebook(run):
    results, _ = run
    (posterior,) = results.posteriors.values()
    for shown in (results, posterior, bt.maximum_likelihood(posterior.risk), bt.posterior_check(posterior)):
        assert "table" in Page(shown._repr_html_()).tags
        assert "script" not in Page(shown._repr_html_()).tags


@pytest.mark.parametrize(
    ("number", "shown"),
    [(617.08, "617.1"), (34972.4, "34,970"), (0.00021349, "0.0002135"), (9999.7, "10,000"), (None, "n/a")],
)
def test_figures_are_rounded_for_reading(number, shown):
    assert figure(number) == shown


def test_a_high_level_is_never_shown_as_certain():
    assert [percent(level) for level in (0.995, 0.9997, 0.99999, 0.005)] == ["99.5%", "99.97%", "99.999%", "0.5%"]
