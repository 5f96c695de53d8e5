from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_tail.data.parsing.cells import CellError
from bayes_tail.data.parsing.numbers import hundredth, is_number, parse_numbers

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
STYLES = [(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u202f")]
amounts = st.builds(
    lambda whole, places: Decimal(whole).scaleb(-places), st.integers(-(10**11), 10**11), st.integers(0, 4)
)


def spelled(amount, mark, thousands, negative="-{}", unit="{}"):
    digits = f"{abs(amount):,f}".translate({ord(","): thousands, ord("."): mark})
    return (negative if amount < 0 else "{}").format(unit.format(digits))


@quick
@given(
    st.lists(amounts, min_size=1, max_size=5),
    st.sampled_from(STYLES),
    st.sampled_from(["-{}", "({})", "{}-", "\u2212{}"]),
    st.sampled_from(["{}", "${}", "{} €", "CHF {}", "{} kr.", "{}%", "{}\u00a0%"]),
)
def test_any_spelling_gives_the_exact_number_once_the_mark_is_stated(column, style, negative, unit):
    read = parse_numbers([spelled(amount, *style, negative, unit) for amount in column], style[0])
    assert read.values.tolist() == [float(amount / (100 if "%" in unit else 1)) for amount in column]


@quick
@given(
    st.lists(amounts.map(lambda amount: amount % 10**6), min_size=1, max_size=3),
    st.sampled_from(STYLES),
    st.sampled_from(";\t"),
)
def test_an_unstated_mark_is_found_or_questioned_but_never_misread_in_silence(column, style, delimiter):
    try:
        read = parse_numbers([spelled(amount, *style) for amount in column], delimiter=delimiter)
    except CellError as error:
        assert "decimal = " in str(error)
    else:
        assert read.assumed_point is not None or read.values.tolist() == list(map(float, column))


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_floats_come_back_bit_for_bit(column):
    assert parse_numbers(list(map(repr, column)), delimiter=",").values.tolist() == column


@quick
@given(st.lists(st.text("0129.,' -+()%$eE\n\0²kr", max_size=9).map(str.strip), max_size=3))
def test_any_text_is_read_as_finite_or_refused(column):
    try:
        values = parse_numbers(column).values
    except CellError as error:
        assert column[error.index]
    else:
        assert np.isfinite(values).tolist() == [cell != "" for cell in column]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1234,567"], [1234.567]),
        (["12,34,567.5"], [1234567.5]),
        (["$1,234", "$(2,000)", "-$5"], [1234, -2000, -5]),
        (["1,5E+03", "2,5e-1%"], [1500, 0.0025]),
        (["\uff11\uff12\uff0e\uff15", ".5", "5.", "+7"], [12.5, 0.5, 5, 7]),
        (["Rs.500"], [500]),
        (["€5", "6 EUR"], [5, 6]),
        ([1.234, "2,5"], [1.234, 2.5]),
    ],
)
def test_a_column_settles_its_own_spelling(cells, expected):
    assert parse_numbers(cells).values.tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "n/a",
        "nan",
        "inf",
        "-",
        "1,23,4",
        "1 2",
        "1.2.3",
        "--5",
        "(-5)",
        "(5",
        "5 km",
        "5kg",
        "5K%",
        "<5",
        "1_000",
        "10²",
        "1-2",
        "$5%",
        "TRUE",
    ],
)
def test_what_is_not_a_number_is_refused(text):
    assert not is_number(text)
    with pytest.raises(CellError, match="not a number") as caught:
        parse_numbers(["1", text])
    assert caught.value.index == 1


@pytest.mark.parametrize(
    ("cells", "delimiter", "message"),
    [
        (["1,234", "850"], ",", "ambiguous"),
        (["1.234", "2.345"], ";", "ambiguous"),
        (["12.500", "850"], None, "ambiguous"),
        (["1.234 €"], None, "ambiguous"),
        (["1.234", "2,345"], None, "ambiguous"),
        (["1.5", "2,5"], ";", "one way"),
        (["$5", "€6"], ",", "one currency"),
        (["1e999"], ",", "too large"),
    ],
)
def test_doubt_is_refused(cells, delimiter, message):
    with pytest.raises(CellError, match=message):
        parse_numbers(cells, delimiter=delimiter)


def test_a_percent_is_the_same_float_as_its_fraction():
    assert hundredth(1.1) == 0.011 != 1.1 / 100


def test_thousands_and_millions_may_be_letters():
    read = parse_numbers(["0", "2.5K", "250k", "-1.1M", "3 m", "1.2B", "(4bn)", "17"])
    assert read.values.tolist() == [0, 2500, 250_000, -1_100_000, 3e6, 1.2e9, -4e9, 17]
    assert parse_numbers(["£2,5m", "£3m"]).values.tolist() == [2.5e6, 3e6]
    assert parse_numbers(["5 kr", "6 Kč"], mixed_currencies=True).values.tolist() == [5, 6]


def test_a_lone_m_may_be_metres():
    with pytest.raises(CellError, match="not a number: the m may mean millions or metres") as caught:
        parse_numbers(["1", "5m"])
    assert caught.value.index == 1
