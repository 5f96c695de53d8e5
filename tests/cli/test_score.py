import json

import pytest

from bayes_tail.cli.main import main
from tests.outside import outside_file, reference


def score(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["score", *map(str, arguments)])
    return stop.value.code, capsys.readouterr()


def test_json_has_global_weights_with_no_cutoff(capsys):
    code, printed = score(capsys, outside_file("experts_gas_pipes.csv"), "--json")
    found, expected = json.loads(printed.out)["experts"]["D"], reference("experts_gas_pipes")["cooke"]["experts"]["D"]
    assert code == 0
    assert [found[key] for key in ("calibration", "information", "weight")] == pytest.approx(
        [expected[key] for key in ("calibration", "information_seed", "weight")]
    )


def test_tables_are_printed_with_missing_answers(capsys, tmp_path):
    rows = ["A,S1,1,2,4,3", "A,S2,1,5,9,3", "[b]B,S1,0,1,2,3", "[b]B,S2,,,,3", "A,T,1,2,3,"]
    (tmp_path / "a.csv").write_text("\n".join(["expert,question,q05,q50,q95,realisation", *rows]))
    code, printed = score(capsys, tmp_path / "a.csv", "--weights", "item", "--cutoff", "optimized", "--leave-one-out")
    assert code == 0
    assert "Without expert [b]B" in printed.out
    assert "Only 1 of the calibration questions" in printed.out


def test_bad_input_exits_with_two(capsys, tmp_path):
    (tmp_path / "a.csv").write_text("expert,question,q05,q50,q95,realisation\nA,S,1,x,3,2\nA,R,1,2,3,2\n")
    code, printed = score(capsys, tmp_path / "a.csv")
    assert code == 2
    assert "column 'q50', row 2" in printed.err
