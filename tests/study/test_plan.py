import pytest

import bayes_tail as bt
from bayes_tail.jobs.reading import read_study

STUDY = """
title = "Test"
[risks.claims]
data = { file = "claims.csv", column = "loss" }
model = "normal"
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "claims.csv").write_text("year,loss\n2001,3\n2002,\n2003,5\n2004,9\n2005,4\n")
    (tmp_path / "study.toml").write_text(text, encoding=encoding)
    return read_study(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_is_read_as_any_editor_saves_it(tmp_path, encoding):
    study = read(tmp_path, STUDY.replace("Test", "Été").replace("\n", "\r\n"), encoding)
    assert study.settings.title == "Été"
    assert study.risks["claims"].risk.losses.tolist() == [3, 5, 9, 4]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("title", "titel", "unknown key 'titel'. Did you mean 'title'"),
        ("risks.", "risk.", "Did you mean 'risks'"),
        ('"normal"', '"normal"\nexposur = 2', r"risks\.claims: unknown key 'exposur'. Did you mean 'exposure'"),
        ("model =", "modle =", "Did you mean 'model'"),
        ('model = "normal"', "", "model is required"),
        ("column =", "colum =", "Did you mean 'column'"),
        ('"loss"', '"los"', "Did you mean 'loss'"),
        ("claims.csv", "claim.csv", "claim.csv"),
        ('title = "Test"', "level = 99.5", "0.995"),
        ('title = "Test"', "format = 2\nnew_key = 1", "Upgrade"),
        ('title = "Test"', 'engine = "slow"', "'nuts' or 'fast'"),
        ('title = "Test"', "title = Test", "not valid TOML.*The line is: title = Test"),
        ('"normal"', '"normal"\n[[risks.claims.experts]]\nname = "A"\nbest = 20\nbond = 30', "Did you mean 'bound'"),
        ('"normal"', '"normal"\nprior.scale = { family = "gamma", alpha = 2 }', r"prior\.scale: .*Add beta"),
        ("[risks.claims]", "[risks]", "each risk is a table"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(bt.InputError, match=message) as caught:
        read(tmp_path, STUDY.replace(old, new))
    assert "study.toml" in str(caught.value)


def test_an_empty_study_is_refused(tmp_path):
    with pytest.raises(bt.InputError, match="nothing to run"):
        read(tmp_path, "")


def test_a_risk_does_not_depend_on_its_neighbours():
    claims = {"model": "gumbel", "data": [3, 5, 9, 4, 12], "simulations": 0}
    alone = bt.run({"risks": {"claims": claims}}, engine="fast")
    beside = bt.run({"risks": {"first": claims, "claims": claims}}, engine="fast")
    assert beside["risks"]["claims"] == alone["risks"]["claims"]
    assert beside["risks"]["first"]["posterior"] != alone["risks"]["claims"]["posterior"]
