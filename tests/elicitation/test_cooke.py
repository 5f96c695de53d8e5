import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_tail.core.errors import InputError
from bayes_tail.elicitation.cooke import score_experts
from bayes_tail.elicitation.panel import CalibrationQuestion, Panel, read_panel
from bayes_tail.elicitation.pooling import Pooling
from tests.outside import outside_file, reference

HEADER = "expert,question,scale,q05,q50,q95,realisation\n"


def panel_file(folder, rows, header=HEADER):
    (folder / "answers.csv").write_text(header + "\n".join(rows) + "\n", encoding="utf-8")
    return folder / "answers.csv"


def simulated(seed, questions=10, spreads=(1.0, 0.3, 3.0)):
    rng = np.random.default_rng(seed)
    names = [f"E{number}" for number in range(len(spreads))]
    listed = [
        CalibrationQuestion(
            question=f"Q{number}",
            realisation=0.0,
            answers={n: rng.normal() + s * np.array([-1.645, 0, 1.645]) for n, s in zip(names, spreads, strict=True)},
        )
        for number in range(questions)
    ]
    return Panel.of(listed, names)


def test_experts_scores_match_anduryl():
    found = score_experts(outside_file("experts_gas_pipes.csv")).experts
    for name, expected in reference("experts_gas_pipes")["cooke"]["experts"].items():
        assert found[name]["bin_counts"] == expected["bin_counts"]
        assert found[name]["information"] == pytest.approx(expected["information_seed"], rel=1e-9)
        for key in ("calibration", "information_all", "weight"):
            assert found[name][key] == pytest.approx(expected[key], rel=1e-7)


@pytest.mark.parametrize("case", ["equal", "global", "global_optimised", "item", "item_optimised"])
def test_decision_makers_match_anduryl(case):
    expected = reference("experts_gas_pipes")["cooke"]["decision_makers"][case]
    kind, _, cutoff = case.partition("_")
    scores = score_experts(outside_file("experts_gas_pipes.csv"), weights=kind, cutoff=cutoff or 0)
    assert scores.cutoff == pytest.approx(expected["alpha"], rel=1e-7)
    pool = scores.decision_maker
    assert [pool["calibration"], pool["information"], pool["information_all"]] == pytest.approx(
        [expected["calibration"], expected["information_seed"], expected["information_all"]], rel=1e-7
    )
    for question, quantiles in expected["quantiles"].items():
        assert scores.quantiles[question] == pytest.approx(quantiles, rel=1e-6)
    for name, weight in expected.get("weights", {}).items():
        assert scores.experts[name]["weight"] == pytest.approx(weight, rel=1e-7)


def test_real_missing_answers_are_left_out_and_reported():
    scores = score_experts(outside_file("experts_ice_sheets.csv"), weights="item", cutoff="optimised")
    assert (~scores.panel.answered).sum() == 4
    assert [notice.code for notice in scores.notices] == ["partial-answers"]
    assert np.isfinite(list(scores.quantiles.values())).all()


def test_scores_of_one_question_worked_by_hand(tmp_path):
    row = score_experts(panel_file(tmp_path, ["A,S,uni,2,4,8,4", "B,S,uni,0,1,10,4"])).experts["A"]
    assert row["bin_counts"] == [0, 1, 0, 0]  # a tie counts in the lower bin
    assert row["calibration"] == pytest.approx(stats.chi2.sf(2 * math.log(1 / 0.45), 3))
    assert row["information"] == pytest.approx(stats.entropy([0.05, 0.45, 0.45, 0.05], [3, 2, 4, 3]))


def test_mirrored_counts_tie_exactly():
    def calibration(counts):
        truths = np.repeat([0.0, 1.5, 2.5, 4.0], counts)
        listed = [CalibrationQuestion(question="Q", realisation=x, answers={"A": (1, 2, 3)}) for x in truths]
        return score_experts(Panel.of(listed, ["A"])).experts["A"]["calibration"]

    for counts in ([5, 2, 1, 1], [4, 1, 1, 3], [3, 2, 0, 4]):
        assert calibration(counts) == calibration(counts[::-1])


def test_skipping_questions_lowers_everyones_sample_size(tmp_path):
    rows = [f"A,S{i},uni,1,2,3,9" for i in range(4)] + ["B,S0,uni,1,5,12,9", "B,S1,uni,1,5,12,", "B,S2,uni,,,,9"]
    scores = score_experts(panel_file(tmp_path, [*rows, "C,T,uni,1,2,3,"]))
    assert scores.experts["A"]["calibration"] == pytest.approx(stats.chi2.sf(2 * 2 * math.log(20), 3))
    assert (scores.experts["C"]["calibration"], scores.experts["C"]["weight"]) == (None, 0)
    assert {"no-seed-answers", "missing-seed-answers"} <= {notice.code for notice in scores.notices}
    assert scores.quantiles["S3"] == pytest.approx([1, 2, 3])
    assert scores.quantiles["T"] == [None] * 3


def test_the_calibration_score_of_an_honest_expert_is_uniform():
    values = [score_experts(simulated(seed, 200, (1.0,))).experts["E0"]["calibration"] for seed in range(60)]
    assert stats.kstest(values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", ["global", "item"])
def test_leave_one_out_equals_scoring_a_smaller_file(tmp_path, kind):
    panel = simulated(3)
    rows = [
        f"{name},{question},uni,{','.join(map(str, panel.answers[i, j]))},0"
        for i, name in enumerate(panel.experts)
        for j, question in enumerate(panel.questions)
    ]
    found = score_experts(panel, weights=kind, cutoff="optimised").leave_one_out()
    for key, dropped in (("without_expert", "E1"), ("without_question", "Q4")):
        smaller = panel_file(tmp_path, [row for row in rows if dropped not in row.split(",")])
        expected = score_experts(smaller, weights=kind, cutoff="optimised").decision_maker
        assert found[key][dropped]["calibration"] == pytest.approx(expected["calibration"])
        assert found[key][dropped]["information"] == pytest.approx(expected["information"])
    assert sum(found["out_of_sample"]["bin_counts"]) == 10


def test_out_of_sample_equals_in_sample_where_weights_are_not_learnt():
    scores = score_experts(simulated(4), weights="equal")
    assert scores.leave_one_out()["out_of_sample"]["information"] == pytest.approx(scores.decision_maker["information"])


def test_other_percentiles_and_spellings_are_read(tmp_path):
    file = panel_file(tmp_path, ["A;S;1,5;2;3;4;5;2,5"], "Expert;Question;Q5;Q25;Q50;Q75;Q95;Realization\n")
    assert read_panel(file).probabilities == (0.05, 0.25, 0.5, 0.75, 0.95)
    assert score_experts(file).experts["A"]["bin_counts"] == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["A,S,uni,3,2,5,1"], "row 2: the answers 3, 2, 5 do not rise"),
        (["A,S,log,0,2,5,1"], "row 2: 0 is not above 0"),
        (["A,S,uni,1,2,5,1", "B,S,uni,1,2,5,7"], "row 3: question 'S' has another realisation"),
        (["A,S,uni,1,2,5,1", "A,S,uni,1,2,6,1"], "row 3: 'A' has already answered"),
        (["A B,S,uni,1,2,5,1", "A\u00a0B,S,uni,1,2,6,1"], "row 3: 'A B' has already answered"),
        (["Ab,S,uni,1,2,5,1", "AB,T,uni,1,2,6,1"], "only in its capitals"),
        (["A,S,cubic,1,2,5,1"], "Write uni or log"),
        (["A,S,uni,1,2,5,"], "nothing to score"),
    ],
)
def test_bad_rows_are_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        score_experts(panel_file(tmp_path, rows))


def test_a_cutoff_that_nobody_reaches_is_refused():
    with pytest.raises(InputError, match="no expert reaches the cut-off of 0.999"):
        score_experts(simulated(1), cutoff=0.999)


def test_a_dataframe_is_read_as_its_file_is(tmp_path):
    rows = ["A,1,uni,20,40,70,41", "B,1,uni,10,20,30,", "A,2,log,0.3,0.5,1.234,0.331", "B,2,log,0.1,0.3,0.9,0.331"]
    path = panel_file(tmp_path, [*rows, "A,T,,5,10,30,"])
    frame = pd.read_csv(path)
    for given in (frame, frame.set_index(["expert", "question"])):
        assert score_experts(given).to_dict() == score_experts(path).to_dict()
    assert Pooling(weights="global", calibration=frame) == Pooling(weights="global", calibration=path)
    frame.loc[1, "q50"] = 5
    with pytest.raises(InputError, match="the DataFrame, row 2: .*do not rise"):
        score_experts(frame)
    with pytest.raises(InputError, match="expert"):
        score_experts(frame.drop(columns="expert"))
