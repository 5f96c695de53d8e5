import csv

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayes_tail.core.atomic import atomic_write
from bayes_tail.core.errors import InputError
from bayes_tail.data.export import csv_text, guarded, unguarded
from bayes_tail.data.readers import limits
from bayes_tail.data.readers.formats.text import read_text, read_text_and_notices
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.data.source import DataSource, read_observations
from tests.outside import outside_file, outside_table

quick = settings(
    max_examples=200, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(TableSource(file="table.csv", **keys), tmp_path)

    return read


@pytest.mark.parametrize("title", ["", "Answers\n", "Answers,,\n,,\n"])
@pytest.mark.parametrize("header", ["expert,5%,95%", "asset,2019,2020", "item,1,2", "expert,q05,q95"])
def test_a_header_may_hold_numbers(read, title, header):
    table = read(f"{title}{header}\nA,1,2\nB,3,4\n")
    assert table.columns == tuple(header.split(","))
    assert table.numbers(table.columns[2]).tolist() == [2, 4]


def test_a_table_of_words(read):
    table = read("Owners\n\nrisk;owner\nequity;Investments\nfire;\n\nSource: the register\n")
    assert table.texts("owner") == ["Investments", ""]
    assert table.rows.tolist() == [4, 5]


def test_rows_may_have_their_own_units(read):
    table = read("question,answer\nfall,5%\ncost,$1200\n")
    assert table.numbers("answer", mixed_units=True).tolist() == [0.05, 1200]


@pytest.mark.parametrize("name", ["danish", "sp500", "potomac", "experts_ice_sheets", "experts_gas_pipes"])
def test_real_files_read_as_pandas_reads_them(name):
    table, expected = read_table(TableSource(file=str(outside_file(f"{name}.csv")))), outside_table(name)
    assert table.columns == tuple(expected.columns)
    for column in expected.select_dtypes("number"):
        np.testing.assert_allclose(table.numbers(column), expected[column], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zoë paid £5 \u2013 €6", "cp1252"),
        ("Крупные убытки от пожаров за последние годы", "cp1251"),
        ("火災保険のデータと損害額について", "cp932"),
        ("Розо Ромиди", "cp1251"),
        ("Zoë 火災", "utf-16"),
        ("Zoë 火災", "utf-32"),
        ("Zoë 火災", "utf-8-sig"),
    ],
)
def test_text_is_decoded(tmp_path, text, encoding):
    (tmp_path / "study.toml").write_bytes(f'title = "{text}"\r\n'.encode(encoding))
    assert read_text(tmp_path / "study.toml") == f'title = "{text}"\n'
    assert len(read_text_and_notices(tmp_path / "study.toml")[1]) == encoding.startswith("cp")


def test_a_guessed_code_page_is_reported_and_can_be_overruled(read):
    content = "town,loss\nŁuków,1\n".encode("cp1250")
    table = read(content)
    table.texts("town")
    assert [notice.code for notice in table.notices] == ["encoding-guessed"]
    assert read(content, encoding="cp1250").texts("town") == ["Łuków"]
    with pytest.raises(InputError, match="'klingon' is not known"):
        read(content, encoding="klingon")
    with pytest.raises(InputError, match="line 3 holds a character that is not utf-8"):
        read("name\nZoë Müller\n".encode() + b"Zo\xeb\n")


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_CELLS", "MAX_COLUMNS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="table.csv: it .* the limit is"):
        read("a,b,c\n1,2,3\n4,5,6\n")


@quick
@given(
    st.lists(
        st.sampled_from([*',,;\t"\n\n\n -', "1", "2.5", "loss", "year", "2020", "Total", "1/2/2020", "%", "Note:"]),
        max_size=25,
    )
)
def test_no_file_gives_a_traceback(tmp_path, pieces):
    (tmp_path / "any.csv").write_text("".join(pieces))
    for column in (None, "loss"):
        try:
            observations = read_observations(DataSource(file="any.csv", column=column), tmp_path)
        except InputError as error:
            assert str(error).startswith("any.csv")
        else:
            assert np.isfinite(observations.values).all()


def test_written_text_is_no_formula_and_comes_back_whole(tmp_path):
    names = ["=1+1", "+A", "-B", "@C", "'=D", "x;=1+1", 'say "no", twice', "Zoë"]
    text = csv_text(["=name", "best"], [[name, np.float64(-0.1)] for name in names])
    (tmp_path / "out.csv").write_text(text, encoding="utf-8", newline="")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert not any(row[0].startswith(tuple("=+-@")) for row in csv.reader(file))
    table = read_table(TableSource(file="out.csv"), tmp_path)
    assert table.texts("=name") == names
    assert table.numbers("best").tolist() == [-0.1] * len(names)


@quick
@given(st.text("'=+-@ \t\ra", max_size=5))
def test_the_guard_comes_off_exactly(text):
    assert unguarded(guarded(text)) == text
    assert not guarded(text).lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, failure):
    target = tmp_path / "results.json"
    target.write_text("earlier")
    with pytest.raises(failure), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise failure
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("results.json", "earlier")]
