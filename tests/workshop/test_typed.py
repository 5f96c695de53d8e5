import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_tail.core.errors import InputError
from bayes_tail.workshop.questions.typed import Box, clean_text

RETURN, CHANCE, PLAIN = Box("", "", "return"), Box("", "", "probability"), Box("", "")
MILLIONS, PERCENT = Box("", "", unit="USD m"), Box("", "", unit="%")


@pytest.mark.parametrize("text", ["-40", "-40%", "-0,4", "-0.4", "-.4", " \u221240 % ", "(40%)", "-40,0", "-40,000"])
def test_a_fall_is_understood_however_it_is_typed_and_echoed(text):
    value, echo = RETURN.read(text)
    assert value == -0.4
    assert echo.startswith("Read as -40%: a fall of 40%.")


@pytest.mark.parametrize(
    ("box", "text", "value"),
    [
        (RETURN, "-0.4%", -0.004),
        (RETURN, "+2", 0.02),
        (CHANCE, "70", 0.7),
        (CHANCE, "1 in 4", 0.25),
        (PLAIN, "1 250,5", 1250.5),
        (PLAIN, "1,250,000", 1.25e6),
        (PLAIN, "1.1m", 1.1e6),
        (PLAIN, "0,125", 0.125),
        (PLAIN, "2.5%", 0.025),
        (PLAIN, 1.234, 1.234),
        (MILLIONS, "250 USD m", 250),
        (MILLIONS, "2.5m", 2.5),
        (MILLIONS, "$750k", 0.75),
        (MILLIONS, "usd 1.2 billion", 1200),
        (Box("", "", unit="GBP"), "\u00a32.5m", 2.5e6),
        (Box("", "", unit="\u00a3'000"), "2.5m", 2500),
        (Box("", "", unit="DKK m"), "3 bn kr", 3000),
        (Box("", "", unit="a year"), "1 in 5", 0.2),
        (PERCENT, "7%", 7),
        (PERCENT, "7", 7),
    ],
)
def test_other_spellings(box, text, value):
    assert box.read(text)[0] == value


@pytest.mark.parametrize(
    ("box", "text", "query"),
    [
        (RETURN, "40", "Do you mean a fall of 40%"),
        (RETURN, "-1", "Do you mean -1% or -100%"),
        (RETURN, "-140", "everything or more"),
        (RETURN, "-40 to -50", "not one number"),
        (CHANCE, "120", "between 0% and 100%"),
        (PLAIN, "1,234", "type 1234.*add a zero: 1,2340"),
        (PLAIN, "1.234", "decimal mark"),
        (PLAIN, "nan", "not one number"),
        (PLAIN, "1e300", "too large"),
        (Box("", "", unit="km"), "5k", "already in km"),
        (MILLIONS, "\u00a35m", "in USD, but you typed \u00a3"),
        (MILLIONS, "5m eur", "you typed EUR"),
        (MILLIONS, "C$5", "you typed C"),
        (MILLIONS, "5%", "not in percent"),
    ],
)
def test_what_could_mean_two_things_is_queried(box, text, query):
    with pytest.raises(InputError, match=query):
        box.read(text)


@given(st.sampled_from([RETURN, CHANCE, PLAIN, MILLIONS]), st.text("0123456789.,-+% e()km\u00b2\u0663", max_size=9))
def test_any_text_is_a_finite_number_or_a_query(box, text):
    with contextlib.suppress(InputError):
        assert abs(box.read(text)[0]) < 1e18


@given(st.integers(-9999, -1))
def test_what_is_echoed_reads_back_the_same(basis_points):
    assert RETURN.read(RETURN.show(basis_points / 10_000))[0] == basis_points / 10_000


@pytest.mark.parametrize("text", ["a\x1b[2J", "a\u202eb", "a\nb", "x" * 81])
def test_names_that_could_disguise_themselves_are_refused(text):
    with pytest.raises(InputError):
        clean_text(text, "name", 80)
