import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from bayes_tail.core.errors import InputError
from bayes_tail.data.readers import limits
from bayes_tail.data.source import DataSource, read_observations

DATES = [datetime.datetime(2020, 3, 4), datetime.datetime(2020, 3, 5), datetime.datetime(2021, 1, 1)]
LOSSES = [1.234, 0.0, 2.5]
CLAIMS = pd.DataFrame({"Date": DATES, "Loss": LOSSES})


def read(path, **keys):
    return read_observations(DataSource(file=path.name, **keys), path.parent)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit_part(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    edited = change(parts[part])
    assert edited != parts[part]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | {part: edited}).items():
            archive.writestr(name, content, zipfile.ZIP_STORED if name == "mimetype" else None)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Claims")
    for row, (date, loss) in enumerate([("Date", "Loss"), *zip(DATES, LOSSES, strict=True)], 2):
        sheet.write(row, 1, date, xlwt.easyxf(num_format_str="DD/MM/YYYY"))
        sheet.write(row, 2, loss)
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls", "parquet"])
def test_every_format_gives_the_same_claims(tmp_path, suffix):
    path = tmp_path / f"claims.{suffix}"
    if suffix == "xls":
        write_xls(path)
    elif suffix == "parquet":
        CLAIMS.astype({"Loss": "float32"}).set_index("Date").to_parquet(path)
    else:
        CLAIMS.to_excel(path, index=False, startrow=2, startcol=1, engine="odf" if suffix == "ods" else "openpyxl")
    claims = read(path.rename(tmp_path / "misnamed.csv"))
    assert (claims.values.tolist(), claims.dates.tolist(), claims.notices) == (LOSSES, DATES, ())
    assert claims.rows.tolist() == ([1, 2, 3] if suffix == "parquet" else [4, 5, 6])


def test_the_1904_date_system(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "mac.xlsx", {"date_1904": True, "default_date_format": "d/m/yy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["date", *DATES])
        sheet.write_column(0, 1, ["loss", *LOSSES])
    assert read(tmp_path / "mac.xlsx").dates.tolist() == DATES


def test_the_sheet_is_found_or_asked_for(tmp_path):
    notes = [["Read me"], ["Figures are gross"]]
    path = workbook(tmp_path / "a.xlsx", Notes=notes, Fire=[["loss"], [1]], Flood=[["loss", "area"], [2, 3]])
    assert read(path, column="area").source == "a.xlsx, sheet 'Flood', column 'area'"
    with pytest.raises(InputError, match="any of the sheets 'Fire', 'Flood'. Name one: sheet ="):
        read(path, column="loss")
    assert read(path, column="loss", sheet="flood").values.tolist() == [2]
    assert read(path, sheet=3).values.tolist() == [1]
    with pytest.raises(InputError, match="Did you mean 'Flood'"):
        read(path, sheet="Flod")


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=A2*2", "never calculated"), (True, "TRUE")])
def test_a_faulty_cell_is_not_taken_for_a_blank(tmp_path, cell, shown):
    path = workbook(tmp_path / "a.xlsx", Fire=[[], [None, "loss"], [None, 1], [None, 2], [None, cell]])
    with pytest.raises(InputError, match=f"column 'loss', row 5: '.*{shown}' is not a number"):
        read(path)


def test_an_error_in_an_ods_file_is_not_taken_for_a_blank(tmp_path):
    pd.DataFrame({"loss": [1, "#DIV/0!", 2]}).to_excel(tmp_path / "a.ods", index=False, engine="odf")
    error = (
        b'office:string-value="" calcext:value-type="error" '
        b'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    edit_part(tmp_path / "a.ods", "content.xml", lambda xml: xml.replace(b'office:string-value="#DIV/0!"', error))
    with pytest.raises(InputError, match="row 3: '#DIV/0!'"):
        read(tmp_path / "a.ods")


def test_a_small_workbook_that_spans_billions_of_cells_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "loss")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "a.xlsx")


def test_an_ods_file_of_repeated_cells_is_refused(tmp_path):
    pd.DataFrame({"loss": [1]}).to_excel(tmp_path / "a.ods", index=False, engine="odf")
    rows, cells = b'<table:table-row table:number-rows-repeated="500000"', b' table:number-columns-repeated="16000"'
    edit_part(
        tmp_path / "a.ods",
        "content.xml",
        lambda xml: xml.replace(b"<table:table-row", rows).replace(b"<table:table-cell", b"<table:table-cell" + cells),
    )
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "a.ods")


def test_one_long_text_repeated_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_MEMORY", 150 * limits.MEGABYTE)
    text = "x" * 32_000
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet().write_column(0, 0, [text] * 10_000)
    with pytest.raises(InputError, match="limit of 150 MB of memory"):
        read(tmp_path / "a.xlsx")
    repeated = pa.DictionaryArray.from_arrays(np.zeros(10_000, dtype=np.int32), [text])
    pq.write_table(pa.table({"loss": repeated}), tmp_path / "a.parquet", store_schema=False)
    with pytest.raises(InputError, match="unpacks to 320.0 MB"):
        read(tmp_path / "a.parquet")


def test_a_workbook_that_unpacks_too_far_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", limits.MEGABYTE)
    path = workbook(tmp_path / "a.xlsx", Fire=[["loss"], [1]])
    edit_part(path, "xl/workbook.xml", lambda xml: xml + b" " * 2_000_000)
    with pytest.raises(InputError, match="unpacks to 2.0 MB"):
        read(path)


def test_a_damaged_workbook_is_refused(tmp_path):
    write_xls(tmp_path / "a.xls")
    (tmp_path / "a.xls").write_bytes((tmp_path / "a.xls").read_bytes()[:700])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.xls")
