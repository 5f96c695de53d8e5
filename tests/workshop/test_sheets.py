import csv
import io
import shutil
import subprocess
import zipfile

import openpyxl
import pytest

from bayes_tail.cli.main import main
from bayes_tail.core.errors import InputError
from bayes_tail.workshop.record.decision import PoolProposal
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.sheets import question_sheets, read_sheet
from tests.workshop.rooms import CALIBRATION, EQUITY, EXPERTS, Client, pair, run_exported, write_study

CAPITAL, RISK, _ = EXPERTS


def filled(content, path, answers):
    """Type into the yellow cells, from the top."""
    book = openpyxl.load_workbook(io.BytesIO(content))
    cells = [row[1] for row in book.active.iter_rows() if not row[1].protection.locked]
    for cell, answer in zip(cells, answers, strict=False):
        cell.value = answer
    book.save(path)
    return path


def sheet_of(room, name):
    return next(content for file, content in question_sheets(room).items() if file.startswith(name))


def test_a_whole_workshop_by_spreadsheet(tmp_path):
    with Room.open(write_study(tmp_path, calibration=CALIBRATION[:1])) as room:

        def send(name, *answers):
            return read_sheet(room, filled(sheet_of(room, name), tmp_path / "back.xlsx", answers))

        room.move_to("calibration")
        assert "31" not in [
            cell.value for row in openpyxl.load_workbook(io.BytesIO(sheet_of(room, RISK))).active for cell in row
        ]
        send(RISK, 10, "30,5", 60)
        room.move_to("blind")
        assert "Read as -40%: a fall of 40%" in send(CAPITAL, "-0,4", -65, "- like 2008")[0]
        assert "like 2008" not in str(zipfile.ZipFile(io.BytesIO(sheet_of(room, RISK))).read("xl/sharedStrings.xml"))
        send(RISK, -0.6, "-80%")
        for stage in ("reveal", "revision"):
            room.move_to(stage)
        assert send(CAPITAL) == [f"{CAPITAL}, equity: unchanged."]
        send(RISK, "-50", "-75", "Persuaded")
        room.move_to("decision")
        room.decide("q1", PoolProposal(method="linear", reason="No reason to differ"))
        send(RISK, "Dissent", "Too mild")
        room.move_to("closed")
    results = run_exported(tmp_path)
    question = results["workshop"]["questions"][-1]
    assert [results["risks"]["equity"]["experts"][name]["prior"]["beta"] for name in (CAPITAL, RISK)] == pytest.approx(
        [0.10152, 0.18511], rel=1e-4
    )
    assert [(a["route"], a["reason"]) for a in question["answers"][::2]] == [
        ("spreadsheet", "- like 2008"),
        ("spreadsheet", "Persuaded"),
    ]
    assert question["decisions"][0]["positions"][0]["reason"] == "Too mild"


def test_a_sheet_is_taken_whole_or_not_at_all_and_only_in_its_own_round(tmp_path):
    with Room.open(write_study(tmp_path, calibration=CALIBRATION)) as room:
        room.move_to("calibration")
        blank = sheet_of(room, RISK)
        with pytest.raises(InputError, match="Calibration question 2: Best estimate.*decimal mark"):
            read_sheet(room, filled(blank, tmp_path / "back.xlsx", [1, 2, 3, 1, "1,234", 9999]))
        assert not room.minutes.answers["c1"]
        room.move_to("blind")
        with pytest.raises(InputError, match="not from a sheet for this stage"):
            read_sheet(room, filled(blank, tmp_path / "back.xlsx", [1, 2, 3]))


def test_names_and_reasons_stay_text_in_a_sheet_and_its_file_name(tmp_path):
    with Room.open(write_study(tmp_path, experts=["=1+1", "../up"])) as room:
        room.move_to("blind")
        room.answer("=1+1", "q1", pair("-40", "-65"), '=HYPERLINK("x")')
        for stage in ("reveal", "revision"):
            room.move_to(stage)
        files = question_sheets(room)
    assert not any("/" in name for name in files)
    for content in files.values():
        cells = [cell for row in openpyxl.load_workbook(io.BytesIO(content)).active for cell in row]
        assert any("HYPERLINK" in str(cell.value) for cell in cells)
        assert all(cell.data_type != "f" for cell in cells)


def test_sheets_go_out_and_come_back_through_the_page_even_as_csv(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        room.move_to("blind")
        client = Client(room)
        archive = zipfile.ZipFile(io.BytesIO(client.get("facilitator", "file/sheets").content))
        book = filled(archive.read(f"{RISK}-blind-1.xlsx"), tmp_path / "back.xlsx", ["-0,5", "-75"])
        text = io.StringIO()
        csv.writer(text, delimiter=";").writerows(openpyxl.load_workbook(book).active.values)
        headers = client.headers("facilitator") | {"content-type": "application/octet-stream"}
        assert client.http.post("/api/sheet", content=text.getvalue(), headers=headers).status_code == 200
        assert client.http.post("/api/sheet", content=b"%PDF", headers=headers).status_code == 422
        assert room.minutes.latest("q1")[RISK].body["values"] == pair(-0.5, -0.75)


def test_sheets_from_the_command_line(tmp_path, capsys):
    def command(*options):
        with pytest.raises(SystemExit) as stop:
            main(["workshop", str(tmp_path / "study.toml"), *map(str, options)])
        return stop.value.code

    write_study(tmp_path, experts=[])
    assert command("--expert", RISK, "--write-sheets", tmp_path / "out") == 0
    path = tmp_path / "out" / f"{RISK}-blind-1.xlsx"
    assert command("--read-sheet", filled(path.read_bytes(), path, ["-50", "-75"])) == 0
    assert "Read as -75%" in capsys.readouterr().out
    assert command("--write-sheets", tmp_path / "out") == 2


def test_an_expert_who_will_be_away_answers_everything_on_one_sheet(tmp_path):
    study = write_study(tmp_path, calibration=CALIBRATION[:1])
    with pytest.raises(SystemExit, match="0"):
        main(["workshop", str(study), "--write-sheets", str(tmp_path), "--in-advance"])

    def back(name, *answers):
        return filled((tmp_path / f"{name}-advance.xlsx").read_bytes(), tmp_path / "back.xlsx", answers)

    with Room.open(study) as room:
        read_sheet(room, back(RISK, 10, 30, 60, "-50", "-75", "Away that day"))
        for who in (RISK, "facilitator"):
            seen = Client(room).get(who)
            assert seen.json()["scores"] == [] and "Away" not in seen.text
        for stage in ("calibration", "blind"):
            room.move_to(stage)
            assert [row["done"] for row in Client(room).get("facilitator").json()["progress"]] == [0, 1, 0]
        with pytest.raises(InputError, match="calibration is over"):
            read_sheet(room, back(CAPITAL, 30, 31, 32, "-40", "-65"))
        read_sheet(room, back(CAPITAL, None, None, None, "-40", "-65"))
        assert list(room.minutes.latest("q1", round=1)) == [CAPITAL, RISK]
        room.move_to("reveal")
        room.move_to("revision")
        with pytest.raises(InputError, match="not from a sheet for this stage"):
            read_sheet(room, back(CAPITAL, None, None, None, "-45", "-65", "Late"))


def test_a_sheet_is_refused_once_its_questions_have_changed_but_the_first_releases_is_read(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        room.move_to("blind")
        stale = filled(sheet_of(room, RISK), tmp_path / "back.xlsx", ["-50", "-75"])
    with Room.open(write_study(tmp_path, {"property": EQUITY})) as room:
        with pytest.raises(InputError, match="the questions have changed"):
            read_sheet(room, stale)
        stamp = f"bt1:{room.minutes.events[0].body['id']}:blind1:2:q1"
        (tmp_path / "old.csv").write_text(f"Question,Answer,Key\nA,-50,{stamp}:best-200\nB,-75,{stamp}:bound-200\n")
        read_sheet(room, tmp_path / "old.csv")
        assert room.minutes.latest("q1")[RISK].body["values"] == pair(-0.5, -0.75)


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_a_sheet_that_libreoffice_saved_is_read(tmp_path):
    with Room.open(write_study(tmp_path)) as room:
        room.move_to("blind")
        book = filled(sheet_of(room, RISK), tmp_path / "back.xlsx", ["-50%", -0.75, "Café; 1,5 times 2008"])
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        subprocess.run(["soffice", profile, "--headless", "--convert-to", "ods", book], cwd=tmp_path, check=True)
        read_sheet(room, tmp_path / "back.ods")
        said = room.minutes.latest("q1")[RISK].body
    assert (said["values"], said["reason"]) == (pair(-0.5, -0.75), "Café; 1,5 times 2008")
