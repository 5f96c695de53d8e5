"""Tables that are packed, stacked, filtered, wide, or separated by spaces."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_tail.core.errors import InputError
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.table import TableSource, read_table

CLAIMS = b"year,loss\n2001,5.5\n2002,7\n2003,4\n"
quick = settings(
    max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


def codes(observations):
    return [notice.code for notice in observations.notices]


def days(observations):
    return np.datetime_as_string(observations.dates, unit="D").tolist()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        entry = tarfile.TarInfo("data/claims.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def workbook(text):
    buffer = io.BytesIO()
    rows = [[float(cell) if cell[:1].isdigit() else cell for cell in line.split(",")] for line in text.splitlines()]
    pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(buffer, index=False, header=False)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"README.txt": "", "__MACOSX/._claims.csv": "", "claims.csv": content}),
    "tar": tarred,
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_compressed_file_is_read_and_a_cut_one_is_refused(read, pack):
    assert read(pack(CLAIMS)).values.tolist() == [5.5, 7, 4]
    with pytest.raises(InputError, match="damaged or cut short"):
        read(pack(CLAIMS)[:-25])


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_file_that_expands_hugely_is_refused_before_it_has(read, monkeypatch, pack):
    packed = pack(bytes(20 * limits.MEGABYTE))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", limits.MEGABYTE)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than"):
            read(packed)
        assert tracemalloc.get_traced_memory()[1] < 8 * limits.MEGABYTE
    finally:
        tracemalloc.stop()


def test_archives_of_other_kinds(read):
    two = zipped({"2023/fire.csv": CLAIMS, "motor.xlsx": workbook("loss\n1\n2")})
    with pytest.raises(InputError, match='member = "2023/fire.csv"'):
        read(two)
    assert read(two, member="fire.csv").source == "claims.csv, file '2023/fire.csv', column 'loss'"
    assert read(two, member="motor.xlsx").values.tolist() == [1, 2]
    nested = gzip.compress(gzip.compress(gzip.compress(gzip.compress(CLAIMS))))
    for content, keys, message in [
        (two, {"member": "moter.xlsx"}, "Did you mean 'motor.xlsx'"),
        (CLAIMS, {"member": "a.csv"}, "not an archive"),
        (nested, {}, "archives within archives"),
        (zipped({"a.csv": CLAIMS}, zipfile.ZIP_BZIP2), {}, "unusual method"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, **keys)


STACKED = "Motor\nyear,loss\n2001,5\n2002,7\n\nProperty claims\nyear,loss\n2001,50\n2002,70\n2003,90\n"


@pytest.mark.parametrize("save", [str, workbook, lambda text: text.replace("\n\n", "\n")])
def test_one_of_several_tables_is_chosen(read, save):
    content = save(STACKED)
    with pytest.raises(InputError, match=r"2 tables.*'Motor'.*'Property claims'.*table = 1\.$"):
        read(content, column="loss")
    assert read(content, table=1).values.tolist() == [5, 7]
    second = read(content, table="property")
    assert (second.values.tolist(), ", table 2, " in second.source) == ([50, 70, 90], True)


def test_other_ways_to_tell_stacked_tables_apart(read):
    unlike = "year,premium\n2001,5\n2002,7\n\ndate,kind,loss\n2001-03-01,a,50\n2002-05-01,b,70\n"
    assert read(unlike, column="premium").values.tolist() == [5, 7]
    assert codes(read(unlike, column="loss")) == ["other-tables"]
    assert read(STACKED, header_row=7).rows.tolist() == [8, 9, 10]
    assert read(STACKED, table=1, skip_rows=[3, 9]).values.tolist() == [7]
    with pytest.raises(InputError, match="there is no table 3"):
        read(STACKED, table=3)
    with pytest.raises(InputError, match=r"skip_rows = \[5\]"):
        read(CLAIMS * 2)
    assert len(read(CLAIMS * 2, skip_rows=[5])) == 6


LINES = "year,line,open,loss\n2001,Motor,TRUE,5\n2001,Fire,FALSE,x\n2002, motor ,FALSE,7\n2003,Marine,FALSE,9\n"


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"line": "Motor"}, [5, 7]),
        ({"Line": ["Motor", "marine"]}, [5, 7, 9]),
        ({"line": "Motor", "open": False}, [7]),
        ({"year": [2002.0, "2003"]}, [7, 9]),
    ],
)
def test_where_keeps_the_rows_that_match(read, where, expected):
    claims = read(LINES + "Total,,,21\n", column="loss", where=where)
    assert claims.values.tolist() == expected
    assert f"the {len(expected)} of 5 rows" in claims.notices[-1].message
    assert ", where " in claims.source


def test_where_says_what_it_could_not_match(read, tmp_path):
    for where, message in [
        ({"line": "Moter"}, "matches nothing.*Did you mean '[Mm]otor'"),
        ({"line": "Marine", "year": 2001}, "matches nothing.*line is 'Marine' and year is 2001"),
        ({"lines": "Motor"}, "no column 'lines'"),
        ({"line": []}, "is empty"),
        ({"line": {"not": "Motor"}}, "a value or a list"),
    ]:
        with pytest.raises(InputError, match=message):
            read(LINES, where=where)
    assert "where-unmatched" in codes(read(LINES, where={"line": ["Motor", "Cyber"]}))
    assert "where-blank" in codes(read(LINES.replace(" motor ", ""), where={"line": "Motor"}))
    table = read_table(TableSource(file="claims.csv", where={"open": False}), tmp_path)
    assert table.texts("line") == ["Fire", "", "Marine"]


def test_several_series_in_one_column_are_pointed_out(read):
    text = "year,site,peak\n" + "".join(f"{2000 + n},{site},{n}.5\n" for n in range(6) for site in "AB")
    assert 'where = { "site" = "A" }' in read(text).notices[0].message
    assert codes(read(text, where={"site": "A"})) == ["where"]


ACROSS = "Line,2005,2006,2007,Total\nFire,411,196,535,1142\nPremium,10,20,30,60\nTotal,421,216,565,1202\n"


@pytest.mark.parametrize("save", [str, workbook, lambda text: text.replace(",200", ",X200")])
def test_years_may_run_across(read, save):
    fire = read(save(ACROSS), ["premium"], column="Fire")
    assert (fire.values.tolist(), fire.companions["premium"].tolist()) == ([411, 196, 535], [10, 20, 30])
    assert days(fire) == ["2005-01-01", "2006-01-01", "2007-01-01"]


def test_a_wide_table_leaves_its_other_readings_open(read):
    with pytest.raises(InputError, match="Set `column` to one of 'Fire', 'Premium', 'Total'"):
        read(ACROSS)
    with pytest.raises(InputError, match="row 2, under '2006': 'x' is not a number"):
        read(ACROSS.replace("196", "x"), column="Fire")
    assert read(ACROSS, where={"Line": "Premium"}).values.tolist() == [10, 20, 30]
    assert read(ACROSS, column="2006", totals=True).values.tolist() == [196, 20]
    assert read("2007,2006,2005\n3,2,1\n", header_row=1).values.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="wide = true needs"):
        read(CLAIMS, wide=True)


@pytest.mark.parametrize(
    ("header", "keys", "first_dates"),
    [
        ("Jan,Feb,Mar", {}, ["2001-01-01", "2001-02-01", "2001-03-01"]),
        ("Q1,Q2,Q3", {"date": "Year"}, ["2001-01-01", "2001-04-01", "2001-07-01"]),
        ("1,2,3", {"wide": True}, ["2001-01-01", "2001-02-01", "2001-03-01"]),
        ("Nov,Dez,Jan", {"column": "value"}, ["2001-11-01", "2001-12-01", "2002-01-01"]),
    ],
)
def test_months_may_run_across(read, header, keys, first_dates):
    series = read(f"Year,{header},Annual\n2002,4,-99,6,10\n2001,1,2,3,6\n", missing=-99, **keys)
    assert (series.values.tolist(), days(series)[:3]) == ([1, 2, 3, 4, 6], first_dates)
    assert "Not read: 'Annual'" in series.notices[0].message


def test_months_may_run_down_and_days_across(read):
    series = read("Month,2001,2002,2003\nJan,1,4,7\nFeb,2,5,8\nMar,3,6,9\nTotal,6,15,24\n")
    assert (series.values.tolist(), days(series)[2:4]) == (list(range(1, 10)), ["2001-03-01", "2002-01-01"])
    header = ",".join(["year", "month", *(f"d{day}" for day in range(1, 32))])
    rows = [f"2001,{month}," + ",".join(f"{month}.{day:02}" for day in range(1, 32)) for month in (2, 3)]
    series = read("\n".join([header, *rows]))
    assert (len(series), series.values[27:29].tolist(), days(series)[28]) == (59, [2.28, 3.01], "2001-03-01")


def test_stations_with_numbers_for_names_are_not_dates(read):
    with pytest.raises(InputError, match="Set `column` to one of '10023', '10456', '10789'"):
        read("date,10023,10456,10789\n2001-01-01,1,2,3\n2001-01-02,4,5,6\n")


@pytest.mark.parametrize(
    "text",
    [
        "loss\n1 677.4\n2 887.8\n3 80.25\n4 1816\n",
        '"loss"\n"1" 677.4\n"5" 887.8\n"3" 80.25\n"9" 1816\n',
        '"year" "loss"\n"1" 1991 677.4\n"2" 1992 887.8\n"3" 1993 80.25\n"4" 1994 1816\n',
        '"year","loss"\n"a",1991,677.4\n"b",1992,887.8\n"c",1993,80.25\n"d",1994,1816\n',
        "year\tloss\n1\t1991\t677.4\n2\t1992\t887.8\n7\t1993\t80.25\n8\t1994\t1816\n",
        "  year    loss  \n  1991   677.4  \n  1992   887.8\n  1993   80.25\n  1994    1816\n",
        "year loss\n1991 677,4\n1992 887,8\n1993 80,25\n1994 1816\n",
        "1991 677.4\n1992 887.8\n1993 80.25\n1994 1816\n",
        '# one, "two\n' * 150 + "#\nsite\tloss\n5s\t8n\nA\t677.4\nA\t887.8\nA\t80.25\nA\t1816\n",
    ],
)
def test_tables_from_r_and_from_agencies(read, text):
    assert read(text).values.tolist() == [677.4, 887.8, 80.25, 1816]


def test_spaces_and_commas_that_may_be_inside_numbers(read):
    assert read("loss\n1 677.4\n12 887.8\n3 800.2\n950\n").values.tolist() == [1677.4, 12887.8, 3800.2, 950]
    ages = "age loss\n45 677.4\n31 887.8\n52 800.2\n28 816.8\n"
    assert codes(read(ages)) == ["spaces-in-numbers"]
    assert read(ages, delimiter="space", column="loss").values[0] == 677.4
    numbered = "loss\n1,677.4\n2,887.8\n3,800.2\n4,816.8\n"
    with pytest.raises(InputError, match="may be a row's number and a value"):
        read(numbered)
    assert [read(numbered, delimiter=mark).values[0] for mark in ",;"] == [677.4, 1677.4]
    with pytest.raises(InputError, match="row 3 has fewer cells"):
        read("year rain loss\n1991 3 5\n1992 7\n1993 4 6\n1994 2 8\n", column="rain")


@quick
@given(
    st.lists(st.integers(-(10**7), 10**9).map(lambda cents: cents / 100), min_size=3, max_size=12),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["long", "across", "stacked", "filtered"]),
    st.sampled_from([bytes, *PACKERS.values()]),
    st.booleans(),
)
def test_a_series_comes_back_from_any_layout(read, values, delimiter, layout, pack, newest_first):
    rows = [[str(1990 + count), f"{value:.2f}"] for count, value in enumerate(values)][:: -1 if newest_first else 1]
    rows, keys = [["year", "loss"], *rows], {}
    if layout == "across":
        rows = list(zip(*rows, strict=True))
    elif layout == "stacked":
        rows, keys = [["year", "loss"], ["1950", "1.5"], ["1951", "2.5"], [], *rows], {"table": 2}
    elif layout == "filtered":
        lines = [[*row, line] for row in rows[1:] for line in ("a", "b")]
        rows, keys = [["year", "loss", "line"], *lines], {"where": {"line": "b"}}
    series = read(pack("\n".join(map(delimiter.join, rows)).encode()), totals=False, **keys)
    assert series.values.tolist() == values
    assert days(series) == [f"{1990 + count}-01-01" for count in range(len(values))]
