"""The same questions as a spreadsheet for each expert, for those who are away, or a room with no network."""

from __future__ import annotations

import io
import json
import re
import zipfile
import zlib
from collections import defaultdict
from pathlib import Path

from bayes_tail.core.atomic import namesakes, write_new
from bayes_tail.core.errors import InputError, located
from bayes_tail.data.parsing.cells import Cell, text_of
from bayes_tail.data.readers.table import TableSource, read_table
from bayes_tail.study.storage import file_stem
from bayes_tail.workshop.doubts import doubts_about
from bayes_tail.workshop.questions.question import JudgementQuestion, Question
from bayes_tail.workshop.questions.typed import LONGEST_NUMBER
from bayes_tail.workshop.record.minutes import GUIDANCE, STAGES, Person
from bayes_tail.workshop.record.store import Entry
from bayes_tail.workshop.room import Room
from bayes_tail.workshop.views.board import board_of

SHEET_FORMAT = "bt1"
_IN_ADVANCE = "advance"  # one sheet for calibration and the blind round, sent out before the start
_COLUMNS = ("Question", "Answer", "Key")
_SEALED = ("id", "kind", "title", "text", "boxes")  # as the workshop began, so that a rewording spoils no sheet
_AGREES = {"accept": True, "yes": True, "dissent": False, "no": False}
Row = tuple[str, str, str]  # the wording, what the answer cell starts with, and the box; "" for a row of reading


def _stamp(room: Room, expert: str, occasion: str, sealed: bool = True) -> str:
    """Ties a row to its workshop, its questions, its round and its expert, so that a stale or stray sheet is known."""
    asked = json.dumps([{key: question[key] for key in _SEALED} for question in room.minutes.outline])
    seal = f"-{zlib.crc32(asked.encode()):x}" if sealed else ""
    return (
        f"{SHEET_FORMAT}:{room.minutes.events[0].body['id']}{seal}:{occasion}:{room.minutes.experts.index(expert) + 1}"
    )


def _occasion(room: Room) -> str:
    return _IN_ADVANCE if room.minutes.stage == "waiting" else f"{room.minutes.stage}{room.minutes.round}"


def _welcome_stamps(room: Room) -> dict[str, str]:
    """Those that can be taken in now, with their experts. The first release sealed none."""
    occasions = {_occasion(room)} | (set() if room.minutes.is_revealed else {_IN_ADVANCE})
    return {
        _stamp(room, expert, occasion, sealed): expert
        for expert in room.minutes.experts
        for occasion in occasions
        for sealed in (True, False)
    }


def _rows(room: Room, expert: str, question: Question) -> list[Row]:
    minutes = room.minutes
    if question.id in minutes.parked:
        return []
    wording = minutes.wording[question.id]
    rows: list[Row] = [(wording.title, "", ""), (wording.text, "", "")]
    if isinstance(question, JudgementQuestion) and room.agenda.definition(question) not in wording.text:
        rows.append((room.agenda.definition(question), "", ""))
    if wording.evidence:
        rows.append((f"Evidence: {wording.evidence}", "", ""))
    if isinstance(question, JudgementQuestion):
        history = question.history() if "data" in minutes.shown else None
        rows += [(history.text, "", "")] if history else []
        for other in board_of(room, Person("expert", expert), question).rows if minutes.is_revealed else ():
            rows.append((f"{other.label} said {'; '.join(other.shown.values())}. {other.reason}", "", ""))
    if minutes.stage == "decision":
        if (decision := minutes.decisions.get(question.id)) is None:
            return []
        rows.append((f"The decision is {decision.body['description']}. {decision.body['reason']}", "", ""))
        return [*rows, ("Type accept or dissent", "", f"position-{decision.id}"), ("Your reason", "", "reason")]
    own = minutes.latest(question.id).get(expert)
    rows += [(box.prompt, own.body["typed"][box.id] if own else "", box.id) for box in question.boxes]
    needed = "needed, whether you change your answer or keep it" if minutes.stage == "revision" else "optional"
    if isinstance(question, JudgementQuestion):
        rows.append((f"Your reason ({needed})", "", "reason"))
    return rows


def _preamble(room: Room, expert: str) -> list[str]:
    stage = room.minutes.stage
    occasion, guidance = STAGES[stage], GUIDANCE[stage]
    if stage == "waiting":
        occasion, guidance = "Answers in advance", "Answer on your own. Nobody sees your answers before the reveal."
        if room.agenda.calibration:
            guidance += f" On calibration: {GUIDANCE['calibration'].replace('These', 'these')}"
    how = "Fill in the yellow cells, save, and send this back to the facilitator."
    lines = [f"{room.agenda.title}: {occasion}, for {expert}", f"{guidance} {how}"]
    return [*lines, room.agenda.keys.briefing] if room.agenda.keys.briefing else lines


def _workbook(room: Room, expert: str) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    stamp = _stamp(room, expert, _occasion(room))
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Answers")
        wrapped = {"text_wrap": True, "valign": "top"}
        plain, label, bold = (
            book.add_format(wrapped | more) for more in ({}, {"indent": 2}, {"bold": True, "valign": "bottom"})
        )
        faint = book.add_format({"font_color": "#999999", "font_size": 8, "valign": "top", "indent": 1})
        # A text cell keeps "-40%" as it was typed, whatever the spreadsheet's language.
        entry = book.add_format(wrapped | {"num_format": "@", "bg_color": "#FFF6D6", "border": 1, "locked": False})
        for column, (name, width) in enumerate(zip(_COLUMNS, (80, 40, 44), strict=True)):
            sheet.set_column(column, column, width)
            sheet.write_string(0, column, name, bold)
        rows = [(line, "", "", "") for line in _preamble(room, expert)]
        questions = room.open_questions or room.agenda.questions.values()
        rows += [(*row, question.id) for question in questions for row in _rows(room, expert, question)]
        for number, (wording, start, box, question) in enumerate(rows, start=1):
            is_heading = number == 1 or question != rows[number - 2][3]
            # Always as strings: nothing that anyone typed can become a formula or a link.
            sheet.write_string(number, 0, wording, label if box else bold if is_heading else plain)
            sheet.write_string(number, 1, start, entry if box else plain)
            sheet.write_string(number, 2, f"{stamp}:{question}:{box}", faint)
            height = max(15 * (len(wording) // 80 + 1 + wording.count("\n") + is_heading), 60 * (box == "reason"))
            sheet.set_row(number, min(400, height + 4))
        sheet.print_area(0, 0, len(rows), 1)
        sheet.hide_gridlines(2)
        sheet.protect(options={"format_columns": True, "format_rows": True})
        sheet.fit_to_pages(1, 0)
    return buffer.getvalue()


def question_sheets(room: Room) -> dict[str, bytes]:
    """A workbook for each expert, by file name."""
    with room.lock:
        minutes = room.minutes
        if minutes.stage in ("reveal", "closed") or not minutes.experts:
            raise InputError("No questions are open to any expert. Add experts, and move to a stage that asks some.")
        stems: list[str] = []
        ending = _IN_ADVANCE if minutes.stage == "waiting" else f"{minutes.stage}-{minutes.round}".removesuffix("-0")
        for expert in minutes.experts:
            stems.append(file_stem(f"{re.sub('[()]', '', expert)}-{ending}", set(stems)))
        return {f"{stem}.xlsx": _workbook(room, expert) for stem, expert in zip(stems, minutes.experts, strict=True)}


def write_sheets(room: Room, folder: Path) -> list[Path]:
    files = {folder / name: content for name, content in question_sheets(room).items()}
    if taken := [other for path in files for other in namesakes(folder, path.name)]:
        raise InputError(f"{taken[0]} exists already, and may hold answers. Choose another folder.")
    try:
        write_new(files)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another folder.") from None
    return list(files)


def zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read_sheet(room: Room, path: Path) -> list[str]:
    """Keep all the answers in a returned sheet, or none. The result says how each was understood."""
    table = read_table(TableSource(file=path.name, totals=False), path.parent, _COLUMNS)
    keyed = [
        (key, cell, index)
        for index, (key, cell) in enumerate(zip(table.texts("Key"), table.cells("Answer"), strict=True))
    ]
    texts = table.texts("Answer")
    with room.lock:
        stamps = _welcome_stamps(room)
        cells: dict[tuple[str, str], dict[str, Cell]] = defaultdict(dict)
        for key, cell, index in (row for row in keyed if row[0] or row[1] != ""):
            stamp, id, box = ["", "", *key.rsplit(":", 2)][-3:]
            with located(table.place_of(index)):
                if stamp not in stamps:
                    raise InputError(
                        "this row is not from a sheet for this stage of this workshop, or the questions have changed. "
                        "Send out fresh sheets, and leave the column Key as it is."
                    )
                if box in cells[stamps[stamp], id] and box:
                    raise InputError("this row is a repeat of an earlier one. Remove one of the two.")
                if not box and cell != "":
                    raise InputError("this row takes no answer. Move it to a yellow cell.")
                cells[stamps[stamp], id][box] = texts[index] if isinstance(cell, str) else cell
        in_advance = any(f":{_IN_ADVANCE}:" in key for key, _, _ in keyed)
        entries: list[Entry] = []
        echoes = [notice.message for notice in table.notices]
        for (expert, id), given in ((subject, given) for subject, given in cells.items() if subject[1]):
            with located(table.place):
                question = (in_advance and room.agenda.questions.get(id)) or room.question(id)
            with located(f"{table.place}: {question.title}"):
                found, echo = _entries(room, expert, question, given)
            entries += found
            echoes.append(f"{expert}, {question.title}: {echo}")
        room.keep(*entries)
    return echoes


def _entries(room: Room, expert: str, question: Question, given: dict[str, Cell]) -> tuple[list[Entry], str]:
    reason = text_of(given.pop("reason", ""))
    if not reason and all(cell == "" for cell in given.values()):
        return [], "left blank."
    if room.minutes.stage == "decision":
        box = next((box for box in given if box.removeprefix("position-").isdecimal()), "")
        word = text_of(given.get(box, "")).casefold()
        if word not in _AGREES:
            raise InputError("type accept or dissent in the yellow cell.")
        entries = room.position_entries(
            expert, int(box.removeprefix("position-")), _AGREES[word], reason, "spreadsheet"
        )
        return entries, "accepts." if _AGREES[word] else "dissents."
    if any(len(str(cell)) > LONGEST_NUMBER for cell in given.values()):
        raise InputError("an answer is too long to be a number. Type one number in each yellow cell.")
    values, own = question.read(given), room.minutes.latest(question.id).get(expert)
    if own and own.body["values"] == values and not reason:
        return [], "unchanged."
    if room.minutes.stage == "blind" and not isinstance(question, JudgementQuestion):
        raise InputError("calibration is over, and its true answers are out. Clear these cells to take in the rest.")
    question.check(values)
    echo = " ".join([question.echo(given), *doubts_about(room, expert, question, values)])
    return room.answer_entries(expert, question, given, reason, "spreadsheet"), echo
