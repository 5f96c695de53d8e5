"""The mistakes of someone who is writing their first study."""

import re

import pytest

import bayes_tail as bt
from bayes_tail.cli.options import flag_hint
from bayes_tail.core.errors import InputError
from bayes_tail.jobs.reading import read_study
from bayes_tail.study.syntax import read_source

RISK = '[risks.a]\nmodel = "normal"\ndata = [1, 2, 4]\n'


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("threshold = 400,000", "no commas"),
        ("exposure = £45m", "no commas or unit"),
        ("exposure = 45m  # it's rough", "no commas or unit"),
        ("model = gpd", "Put text in quotes"),
        ("robustness = [normal, laplace]", "Put text in quotes"),
        ("model = \u201cgpd\u201d", "straight quotes, as in"),
        ('model = "gpd', "Close the quotes"),
        ("best = \u22120.4", "minus sign"),
        ("seed =\u00a01", "no-break space"),
        ("best = -40%", "as a fraction"),
        ("best = -.4", "0 before the point"),
        ('data = { file = "5% a.csv", percent = True }', "small letters"),
        ('data = { file = "C:\\Users\\a.csv" }', "Use / in file names"),
        ('data = { file = "data\\claims.csv" }', "Use / in file names"),
        ('data = { file = "a.csv",\n column = "x" }', "on one line"),
        ("[risks.Large claims]", "name with a space"),
        ("seed = 1\nseed = 2", "given twice"),
        ("[judgements]\n[judgements]", "two brackets"),
        ("Prepared by Finance", "comment"),
    ],
)
def test_a_slip_of_syntax_gets_its_own_remedy(tmp_path, line, remedy):
    (tmp_path / "study.toml").write_text(f"{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=remedy):
        read_source(tmp_path / "study.toml")


def test_a_workbook_is_not_a_study(tmp_path):
    with pytest.raises(InputError, match="use bayes-tail diagnose"):
        read_source(tmp_path / "Claims.XLSX")


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        ('[risks.a.experts]\nname = "A"', "[[two brackets]]"),
        ('[[risks.a.experts]]\nname = "A"\nexposure = 5', "last [heading] above it"),
        ('sheet = "Claims"', "belongs inside data"),
    ],
)
def test_a_key_in_the_wrong_place_is_sent_to_the_right_one(tmp_path, lines, remedy):
    (tmp_path / "study.toml").write_text(RISK + lines)
    with pytest.raises(InputError, match=re.escape(remedy)):
        read_study(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("message", "command", "flags"),
    [
        ('Name one: sheet = "Large claims".', "diagnose", "--sheet 'Large claims'"),
        ('Name one: sheet = "Answers".', "score", "--data sheet=Answers"),
        ("set totals = true, or set totals = false", "fit", "--data totals=true, --data totals=false"),
        ("Set skip_rows = [4] to leave", "fit", "--data 'skip_rows=[4]'"),
        ("Set `column` to one of", "fit", "--column VALUE"),
    ],
)
def test_a_command_with_no_study_names_the_flag(message, command, flags):
    assert flag_hint(message, command) == f" On the command line: {flags}."
    assert flag_hint(message, "run") == ""


def test_a_table_made_in_python_raises_an_input_error():
    with pytest.raises(InputError, match=r"^best: expected a valid number"):
        bt.Expert(name="A", best="x")


def test_a_notebook_shows_the_users_line_and_not_the_librarys():
    def cell():
        bt.risk("normal", [1, "x"])

    with pytest.raises(InputError) as caught:
        cell()
    line, message = caught.value._render_traceback_()
    assert line.endswith('bt.risk("normal", [1, "x"])')
    assert message == f"InputError: {caught.value}"
