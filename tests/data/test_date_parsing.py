import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_tail.data.parsing.cells import CellError
from bayes_tail.data.parsing.dates import parse_dates

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)
days = st.lists(st.dates(datetime.date(1850, 1, 1), datetime.date(2100, 1, 1)), min_size=1, max_size=4)
CLEAR = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y", "%d%b%Y", "%A, %d %B %Y"]


@quick
@given(days, st.sampled_from(CLEAR))
def test_clear_spellings_need_no_key(column, spelling):
    read = parse_dates([day.strftime(spelling) for day in column]).values
    assert read.astype("datetime64[D]").tolist() == column


@quick
@given(days, st.sampled_from([("%d/%m/%Y", "day-first"), ("%m/%d/%Y", "month-first"), ("%m-%d-%Y", "month-first")]))
def test_day_and_month_are_never_swapped(column, style):
    cells = [day.strftime(style[0]) for day in column]
    assert parse_dates(cells, style[1]).values.astype("datetime64[D]").tolist() == column
    if all(day.day <= 12 for day in column) and any(day.day != day.month for day in column):
        with pytest.raises(CellError, match="date_order"):
            parse_dates(cells)
    else:
        assert parse_dates(cells).values.astype("datetime64[D]").tolist() == column


@quick
@given(st.datetimes(datetime.datetime(1930, 1, 1), datetime.datetime(2100, 1, 1)))
def test_times_and_excel_serial_numbers_keep_the_second(moment):
    moment = moment.replace(microsecond=0)
    serial = (moment - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)
    for cell in (serial, moment.isoformat(), f"{moment.isoformat()}.25+05:30", moment.strftime("%d %b %Y %I:%M:%S %p")):
        assert parse_dates([cell]).values.tolist() == [moment]


@quick
@given(st.lists(st.text("0123-/.: TqJan²\n", max_size=12).map(str.strip), max_size=3))
def test_any_text_is_read_or_refused(column):
    try:
        dates = parse_dates(column).values
    except CellError as error:
        assert column[error.index]
    else:
        assert np.isnat(dates).tolist() == [cell == "" for cell in column]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1991", 1992.0], ["1991-01-01", "1992-01-01"]),
        (["192607", "2020-03", "2020M04", "05/2020"], ["1926-07-01", "2020-03-01", "2020-04-01", "2020-05-01"]),
        (["2020Q2", "Q4 2020"], ["2020-04-01", "2020-10-01"]),
        (["Jan-20", "March 2020"], ["2020-01-01", "2020-03-01"]),
        (["2010/11", "2011/12"], ["2010-01-01", "2011-01-01"]),
        (["2011-11", "2011-12"], ["2011-11-01", "2011-12-01"]),
        (["3. März 2020", "1er août 2020", "2nd May 2020"], ["2020-03-03", "2020-08-01", "2020-05-02"]),
        (["2020年3月4日"], ["2020-03-04"]),
        (["31/12/99", "01/01/00"], ["1999-12-31", "2000-01-01"]),
        (["43831", "", "2020-01-02"], ["2020-01-01", "NaT", "2020-01-02"]),
    ],
)
def test_other_spellings(cells, expected):
    assert np.datetime_as_string(parse_dates(cells).values, unit="D").tolist() == expected


@pytest.mark.parametrize(
    ("cells", "index", "message"),
    [
        (["2020-01-01", "2021-02-29"], 1, "not a date"),
        (["2020-01-01", "0000-01-01"], 1, "not a date"),
        (["2020-01-01", "today"], 1, "not a date"),
        (["13/01/2020", "01/13/2020"], 1, "day-first order"),
        (["2019", "20200", "2021"], 1, "not a date"),
        (["2020-01-01", "2020-01-02", "2020"], 2, "not a date"),
        (["1", "2"], 0, "not a date"),
        (["20-Jan"], 0, "not a date"),
        (["31/12/49", "31/12/50"], 0, "either century"),
        (["2020-03-04", "2020-11-04", "13/04/2020"], 0, "swapped"),
    ],
)
def test_refusals_point_at_the_cell(cells, index, message):
    with pytest.raises(CellError, match=message) as caught:
        parse_dates(cells)
    assert caught.value.index == index
