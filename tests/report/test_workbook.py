import io

import openpyxl
import pytest

from bayes_tail.report.document import Document, Number, Section, Table
from bayes_tail.report.renderers.workbook import render_workbook


def written(cells):
    document = Document("Title", "", [Section("Sheet", [Table(["Figure"], [[cell] for cell in cells])])])
    sheet = openpyxl.load_workbook(io.BytesIO(render_workbook(document))).active
    return list(sheet["A"])[-len(cells) :]


@pytest.mark.parametrize(
    ("text", "value", "number_format"),
    [
        ("1,234.5", 1234.46, "#,##0.0"),
        ("2024", 2024, "0"),
        ("-0.41 (-0.55 to 0.27)", -0.411, '#,##0.00" (-0.55 to 0.27)"'),
        ("0.40% ± 0.05", 0.004, '#,##0.00%" ± 0.05"'),
        ("1.25e-09", 1.25e-9, "0.00E+00"),
        ("< 0.001", 0.0002, '"< 0.001";"< 0.001"'),
        ('over 5"', 6, r'"over 5"\""";"over 5"\"""'),
    ],
)
def test_a_figure_is_a_number_that_shows_all_its_text(text, value, number_format):
    (cell,) = written([Number(text, value)])
    assert (cell.value, cell.number_format) == (value, number_format)


def test_figures_become_text_before_excel_runs_out_of_formats():
    cells = written([Number(f"1.0 ± {error}", 1.0) for error in range(300)])
    assert len({cell.number_format for cell in cells}) < 200
    assert (cells[0].value, cells[-1].value) == (1, "1.0 ± 299")
