import json

import numpy as np
import pytest

from bayes_tail.cli.main import main
from bayes_tail.core.errors import InputError
from bayes_tail.elicitation.panel import read_panel

# Made-up answers. Names hold spaces and digits, two items were cut to one name, and one answer is missing.
DTT = """\
* CLASS ASCII OUTPUT FILE. NQ=   3   QU=   5  50  95
    1    Exp 1    1     log 5 rate UNI  1.00000E+0000  2.00000E+0000  4.00000E+0000   10 years of what?
    1    Exp 1    2 Claims in year LOG  1.00000E+0001  1.00000E+0002  1.00000E+0003
    1    Exp 1    3 Claims in year UNI -5.00000E+0000  0.00000E+0000  5.00000E-0001
    2   Claims    1     log 5 rate UNI  2.50000E+0000  3.50000E+0000  9.00000E+0000
    2   Claims    2 Claims in year LOG -9.99500E+0002 -9.99500E+0002 -9.99500E+0002
    2   Claims    3 Claims in year UNI  1.00000E+0000  2.00000E+0000  3.00000E+0000
"""
RLS = """\
    1     log 5 rate  3.00000E+0000 UNI   10 years of what?
    2 Claims in year  5.00000E+0001 LOG
    3 Claims in year -9.99500E+0002 UNI
"""
CSV = """\
expert,question,scale,q05,q50,q95,realisation
Exp 1,log 5 rate,uni,1,2,4,3
Exp 1,Claims in year (2),log,10,100,1000,50
Exp 1,Claims in year (3),uni,-5,0,0.5,
Claims,log 5 rate,uni,2.5,3.5,9,3
Claims,Claims in year (3),uni,1,2,3,
"""


def written(folder, dtt=DTT, rls=RLS):
    (folder / "panel.dtt").write_bytes(dtt.replace("\n", "\r\n").encode() + b"\x1a")
    (folder / "panel.RLS").write_text(rls)
    return folder / "panel.dtt"


def test_score_gives_the_same_for_excaliburs_files_as_for_the_same_answers_in_a_table(tmp_path, capsys):
    (tmp_path / "panel.csv").write_text(CSV)
    scores = []
    for path in (written(tmp_path), tmp_path / "panel.RLS", tmp_path / "panel.csv"):
        with pytest.raises(SystemExit, match="0"):
            main(["score", str(path), "--json"])
        scores.append(json.loads(capsys.readouterr().out))
    assert scores[0] == scores[1] == scores[2]
    assert scores[0]["experts"]["Exp 1"]["bin_counts"] == [0, 1, 1, 0]


def test_other_quantiles_and_loose_spacing_are_read(tmp_path):
    dtt = "* CLASS ASCII OUTPUT FILE. NQ= 5 QU= 5 25 50 75 95\n\n1 A 1 x uni 1 2 3 4 5\n2 B 1 x uni 1 2 -999.6 4 5\n"
    panel = read_panel(written(tmp_path, dtt, "1 x 2.5 uni\n"))
    assert panel.probabilities == (0.05, 0.25, 0.5, 0.75, 0.95)
    np.testing.assert_array_equal(panel.answers[:, 0], [[1, 2, 3, 4, 5], [np.nan] * 5])
    assert "line 4" in panel.notices[0].message


@pytest.mark.parametrize(
    ("dtt", "rls", "message"),
    [
        (DTT.replace("NQ=   3", "NQ=   4"), RLS, "line 1: a .dtt file starts"),
        (DTT.replace("  9.00000E+0000", ""), RLS, "line 5: expected .* 3 quantiles"),
        (DTT.replace("9.00000E+0000", "3.00000E+0000"), RLS, "line 5: .*do not rise"),
        (DTT, RLS.replace("log 5 rate", "other item"), "line 1: the .dtt file has no item 'other item'"),
        (DTT, RLS.replace("LOG", "UNI"), "another scale"),
    ],
)
def test_a_damaged_file_is_refused_at_its_line(tmp_path, dtt, rls, message):
    with pytest.raises(InputError, match=message):
        read_panel(written(tmp_path, dtt, rls))
