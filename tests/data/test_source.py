"""The same five claims, saved in many ways."""

import subprocess
import sys

import numpy as np
import pytest

from bayes_tail.core.errors import InputError
from bayes_tail.data.datasets import dataset_path
from bayes_tail.data.source import DataSource, read_observations

CLEAN = "date,loss\n2020-01-03,1200.5\n2020-02-14,5\n2020-02-14,500\n2020-12-31,-7.25\n2021-01-01,31000\n"
LINES = CLEAN.splitlines()
LOSSES = [1200.5, 5, 500, -7.25, 31000]
DATES = ["2020-01-03", "2020-02-14", "2020-02-14", "2020-12-31", "2021-01-01"]
GERMAN = (
    "Großschäden, Stand 2021;\n;\nDatum;Loss\n03.01.2020;1.200,50 €\n14.02.2020;5,00 €\n14.02.2020;500,00 €\n"
    "31.12.2020;-7,25 €\n01.01.2021;31.000,00 €\n;\nQuelle: Bestand, geprüft;\n"
)
AMERICAN = (
    'Date, LOSS \n1/3/2020,"$1,200.50"\n2/14/2020,$5.00\n2/14/2020,$500.00\n12/31/2020,($7.25)\n1/1/2021,"$31,000.00"'
)
SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "bars": CLEAN.replace(",", " | "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "German": GERMAN.encode("cp1252"),
    "American": AMERICAN,
    "title": "Loss\n\n" + CLEAN,
    "title with commas": "Claims, all lines, 2020 to 2021\n" + CLEAN,
    "export details": "Report:,Claims\nExported,2021-03-01\nRows:,5\n\n" + CLEAN,
    "comments": "# from the claims system\n" + CLEAN + "# end\n",
    "empty rows": "\n\n" + CLEAN.replace("500\n", "500\n\n,\n") + ",\n,\n",
    "notes": CLEAN + "\nFigures are gross of reinsurance\nSource: claims system, 2021\n",
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "index": "\n".join(f"{number or ''},{line}" for number, line in enumerate(LINES)),
}


def codes(observations):
    return [notice.code for notice in observations.notices]


@pytest.mark.parametrize("keys", [{}, {"column": "loss"}])
@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_result(read, form, keys):
    claims = read(SAVED[form], **keys)
    assert claims.values.tolist() == LOSSES
    assert np.datetime_as_string(claims.dates, unit="D").tolist() == DATES
    assert codes(claims) == ["newest-first"] * (form == "newest first")


def test_every_row_is_accounted_for(read):
    claims = read(GERMAN.replace("500,00 €", ""), skip_rows=[4])
    assert claims.rows.tolist() == [5, 7, 8]
    assert [(row, reason.split(":")[0]) for row, reason in claims.set_aside] == [
        (1, "above the header"),
        (4, "listed in skip_rows"),
        (6, "blank cell"),
        (10, "note below the table"),
    ]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("loss\n1.5\n2\n", [1.5, 2]),
        ("loss\n1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ('loss\n"1,234.5"\n2\n', [1234.5, 2]),
        ("loss\n1,234.5\n2\n", [1234.5, 2]),
        ("Claims\nloss\n1\n2\nSource: us\n", [1, 2]),
        ("Claims, gross\n\nloss\n1\n2\n", [1, 2]),
        ("item,loss\nCash:,1\nBonds:,2\n", [1, 2]),
        ("item,loss\nCash,1\nBonds,2\n\nRows:,2\n", [1, 2]),
        ("1.5\n2\n", [1.5, 2]),
        ("year,loss\n1991,17\n1992,12\n", [17, 12]),
        ("id,loss\n1,5\n2,7\n", [5, 7]),
        ("name;loss\nA, B;1,5\nC, D;2,5\n", [1.5, 2.5]),
        ("tags,loss\na;b,1\nc;d,2\n", [1, 2]),
        ('note,loss\n"two\nlines",1\n5" pipe,2\n', [1, 2]),
    ],
)
def test_the_only_column_of_numbers_is_found(read, content, expected):
    assert read(content).values.tolist() == expected


def test_another_column_can_show_the_decimal_mark(read):
    content = "year;rate;loss\n2001;0,5;1,234\n2002;0,25;2,345\n"
    assert read(content, column="loss").values.tolist() == [1.234, 2.345]
    with pytest.raises(InputError, match="Set `column` to one of 'rate', 'loss'"):
        read(content)


@pytest.mark.parametrize("keys", [{}, {"column": "loss"}])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("loss\n1\nabc\n3\n", "claims.csv, column 'loss', row 3: 'abc' is not a number"),
        ("loss\nabout 12\n1\n3\n", "row 2: 'about 12'"),
        ("loss\nn/a\n1\n3\n", "row 2: 'n/a'"),
        ("loss\n1\n3\nabc\n", "row 4: 'abc'"),
        ("loss\n1\n3\n\n#DIV/0!\n", "row 5: '#DIV/0!'"),
        ("name,loss\nA,abc\nB,1\nC,2\n", "row 2: 'abc'"),
        ("name,loss\nB,1\nC,2\nA,abc\n", "row 4: 'abc'"),
        ("name,loss\nB,1\nC,2\n\nA,see file\n", "row 5: 'see file'"),
        ("name,loss\nB,1\nC,2\nNB,see file\n", "row 4: 'see file'"),
        (CLEAN + CLEAN, "row 7: 'loss'"),
        (CLEAN.replace("1200.5", "1,200.5"), "row 2 has more cells"),
        (CLEAN.replace(",5\n", ',"5\n'), "row 3 has a quotation mark"),
        ("year,loss,note\n2001,5,\n2002,1,234,\n", "row 3 has more cells"),
        ("", "it is empty"),
        ("date,loss\n", "no rows of data"),
        ("year,loss\n2001,\n2002,\n", "every cell is blank"),
        ("loss,loss\n1,2\n", "2 columns are named"),
        (b"\x00\x01\x02\x03\x00\x00\xff", "not a text file"),
        (b"%PDF-1.7", "a PDF"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x15 cut short", "damaged"),
        ("<html><table>", "web page"),
    ],
)
def test_bad_files_are_refused(read, content, message, keys):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("content", "given", "key", "expected"),
    [
        ('year,loss\n2001,"1,234"\n2002,7\n', {}, {"decimal": "."}, [1234, 7]),
        ("year;loss\n2001;1,234\n2002;7\n", {}, {"decimal": ","}, [1.234, 7]),
        ("year;loss\n2001;1.234\n2002;7\n", {}, {"decimal": ","}, [1234, 7]),
        ("date,loss\n03/04/2020,1\n04/03/2020,2\n", {"date": "date"}, {"date_order": "day-first"}, [2, 1]),
        ("date,loss\n03/04/2020,1\n04/03/2020,2\n", {"date": "date"}, {"date_order": "month-first"}, [1, 2]),
        (CLEAN + "Total,32698.25\n", {}, {"totals": True}, LOSSES),
        (CLEAN + ",32698.25\n", {}, {"totals": True}, LOSSES),
        (CLEAN + "\nYhteensä,32698.25\n", {}, {"totals": True}, LOSSES),
        (CLEAN + "Average,6539.65\n", {}, {"totals": True}, LOSSES),
        (CLEAN.replace("2021", "2020 total,1698.25\n2021"), {}, {"totals": True}, LOSSES),
        ("loss\n3\n9\n4\n12\n5\n33\n", {}, {"totals": True}, [3, 9, 4, 12, 5]),
        ("name,loss\nA,1\nB,5\n\nCount,2\nMax,5\n", {}, {"totals": True}, [1, 5]),
        ("name,loss\nA,5\nB,6\n,11\n", {}, {"totals": True}, [5, 6]),
        ("loss\n5\n6\n\n11\n", {}, {"totals": True}, [5, 6]),
        ("firm,loss\nShell,1\nTotal,5\n", {}, {"totals": False}, [1, 5]),
        ("loss\n5%\n6\n", {}, {"percent": True}, [0.05, 0.06]),
        ("loss\n5%\n0.06\n", {}, {"percent": False}, [0.05, 0.06]),
        ("loss\n1\nNA\n3\n", {}, {"missing": ["na"]}, [1, 3]),
        ("Loss, EUR\n1,5\n2,5\n", {}, {"delimiter": ";"}, [1.5, 2.5]),
        ("Ann,5\nBob,6\n", {}, {"header_row": 0}, [5, 6]),
        ("year,loss\n,EUR m\n2001,5\n", {"column": "loss"}, {"skip_rows": [2]}, [5]),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(read, content, given, key, expected):
    with pytest.raises(InputError, match=next(iter(key))):
        read(content, **given)
    assert read(content, **given, **key).values.tolist() == expected


def test_a_claim_that_only_resembles_a_total_is_kept(read):
    assert len(read("year,kind,loss\n2001,Total loss,1\n2002,Total,2\n2003,Partial,3\n")) == 3


def test_blanks_are_counted_and_keep_their_place(read):
    for content in ("x\n1\n\n\n4\n5\n\n", "year,x\n2005,5\n2004,4\n2003\n2002,\n2001,1\n"):
        series = read(content)
        np.testing.assert_array_equal(series.with_blanks(), [1, np.nan, np.nan, 4, 5])
        assert "2 blank cells" in series.notices[-1].message


@pytest.mark.parametrize(
    ("header", "dates", "is_dated"),
    [
        ("when", ["3 Mar 2020", "2 Mar 2020", "1 Mar 2020"], True),
        ("", ["2003", "2002", "2001"], True),
        ("year", ["2003.0", "2002.0", "2001.0"], True),
        ("", ["200303", "200302", "200301"], True),
        ("LossDate", ["43833", "43832", "43831"], True),
        ("year,month", ["2020,3", "2020,2", "2020,1"], True),
        ("year,month", ["2020,Mar", "2020,Feb", "2020,Jan"], True),
        ("date", ["01/05/2020", "01/04/2020", "01/03/2020"], False),
        ("date", ["2020-03-03", "soon", "2020-03-01"], False),
        ("date", ["2020-03-03", "", "2020-03-01"], False),
        ("start,end", ["2020-03-03,2020-04-03", "2020-03-02,2020-04-02", "2020-03-01,2020-04-01"], False),
    ],
)
def test_newest_first_prices_are_turned_over_without_being_asked(read, header, dates, is_dated):
    prices = read("\n".join([f"{header},price", *map("{},{}".format, dates, [130, 120, 110])]), column="price")
    assert prices.values.tolist() == [110, 120, 130]
    assert (prices.dates is not None) == is_dated == ("dates-unused" not in codes(prices))


def test_amounts_that_resemble_years_are_not_dates(read):
    assert read("premium,loss\n2100,1\n1950,2\n1800,4\n", column="loss").dates is None


def test_companions_follow_their_rows(read):
    content = "year,loss,index\n2002,2,20\n2003,,\n2004,4,40\n2001,1,10\n"
    claims = read(content, ["Index"], percent=True)
    assert claims.values.tolist() == [0.01, 0.02, 0.04]
    assert claims.companions["Index"].tolist() == [10, 20, 40]
    assert codes(claims) == ["dates-sorted", "blank-cells"]
    np.testing.assert_array_equal(read(content.replace("40", ""), ["index"]).companions["index"], [10, 20, np.nan])


def test_assumptions_come_with_a_notice(read):
    assert codes(read("x\n1.234\n2.345\n")) == ["decimal-point-assumed"]
    assert codes(read("x\n0.05\n-0.2\n", percent=True)) == ["small-percents"]
    assert codes(read("date,x\n13/01/20,1\n")) == ["two-digit-years"]
    assert codes(read("loss\npending\n1\n")) == ["rows-set-aside"]
    assert codes(read(CLEAN + "unaudited\n")) == ["rows-set-aside"]


def test_mistyped_names_get_a_suggestion(read, tmp_path):
    with pytest.raises(InputError, match="no column 'los'. Did you mean 'loss'"):
        read(CLEAN, column="los")
    with pytest.raises(InputError, match="claim.csv: there is no such file. Did you mean 'claims.csv'"):
        read_observations(DataSource(file="claim.csv"), tmp_path)
    assert read("Total  Return\n1\n", column="total_return").name == "Total Return"


def test_a_clean_file_needs_no_heavy_library():
    script = (
        "import sys; from bayes_tail.data.source import *; import bayes_tail.data.values\n"
        "read_observations(DataSource(file=sys.argv[1]))\n"
        "print([name for name in ('pandas', 'pyarrow', 'charset_normalizer', 'pymc') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, str(dataset_path("us_equity_monthly"))]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "[]"
