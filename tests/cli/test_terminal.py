import pytest

from bayes_tail.cli import terminal
from bayes_tail.report.document import Table


@pytest.mark.parametrize("width", [20, 50, 120])
def test_no_figure_or_word_of_a_table_is_split_or_cut(width, monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_WIDTH_WHEN_PIPED", width)
    row = ["credit spread", "student-t", "1,234,567", "33,580,000 to 131,900,000"]
    terminal.show([Table(["Risk", "Model", "Monte Carlo error", "95% range"], [row])])
    printed = capsys.readouterr().out
    assert set(" ".join(row).split()) <= set(printed.split())
    assert max(map(len, printed.splitlines())) <= max(width, 41)
