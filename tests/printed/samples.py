"""Stored results, and their reports without the pictures."""

import gzip
import json
import random
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.explore.findings import DiagnosisResult
from bayes_tail.jobs.applications import APPLICATIONS
from bayes_tail.jobs.reporting import document
from bayes_tail.report import diagnosis, plots
from bayes_tail.report.document import Document, Plot, Section
from bayes_tail.report.movement import movement_document
from bayes_tail.report.sections.risk.calibration import calibration_document
from bayes_tail.report.sections.risk.statements import brief_table
from bayes_tail.study.results.movement import MovementResult
from bayes_tail.study.results.study import StudyResults

STORED = Path(__file__).parents[1] / "stored"
SAMPLES = {f"{path.parent.name}/{path.name.split('.')[0]}": path for path in sorted(STORED.glob("*/*.json.gz"))}
SAMPLES |= {
    "terminal": SAMPLES["release-0.2/insurer"],
    "movement": STORED / "movement-1" / "movement.json",
    "calibration": STORED / "calibration-1" / "calibration.json",
    "calibration-medians": STORED / "calibration-medians" / "calibration.json",
    "diagnosis": STORED.parent / "explore" / "diagnosis_format_1.json",
}
_OTHER_DOCUMENTS = {
    "terminal": lambda content: _terminal_tables(content),
    "movement": lambda content: movement_document(MovementResult.from_dict(content)),
    "calibration": lambda content: calibration_document(CalibrationResult.from_dict(content)),
    "calibration-medians": lambda content: calibration_document(CalibrationResult.from_dict(content)),
    "diagnosis": lambda content: diagnosis.document(DiagnosisResult.from_dict(content)),
}

_BLANK = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'
# The report sorts or looks up by these.
_LOOKED_UP = ("periods", "tabulated", "percentile", "threshold", "format", "steps", "row", "year")
_SMALLEST_COUNT = 10  # a smaller whole number may be a position, or the number of a state


def stored(sample):
    content = SAMPLES[sample].read_bytes()
    return json.loads(gzip.decompress(content) if SAMPLES[sample].suffix == ".gz" else content)


def scrambled(content, seed=0, place=""):
    """Each number is moved by a factor of its own, so that no two agree and a figure can show only one of them."""
    if isinstance(content, dict):
        return {key: x if key in _LOOKED_UP else scrambled(x, seed, f"{place}.{key}") for key, x in content.items()}
    if isinstance(content, list):
        return [scrambled(item, seed, f"{place}.{number}") for number, item in enumerate(content)]
    if not isinstance(content, int | float) or (isinstance(content, int) and content < _SMALLEST_COUNT):
        return content
    factor = random.Random(f"{seed}{place}").uniform(0.7, 1.3)
    if isinstance(content, int):
        return round(content * factor)
    if content in (0, 1):
        return content
    return 1 - (1 - content) * factor if 0.5 < content < 1 else content * factor


def without_pictures(build):
    """Plots take nearly all of a report's time."""

    def blank(draw, caption, **layout):
        return Plot(_BLANK, caption)

    for application in APPLICATIONS.values():
        application()  # its report module must be loaded before it can be patched
    real = plots.panel_drawing
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("bayes_tail.") and vars(module).get("panel_drawing") is real:
                patches.enter_context(mock.patch.object(module, "panel_drawing", blank))
        return build()


def _terminal_tables(content):
    """The table of statements that the terminal shows for a single risk, and the report does not."""
    risks = StudyResults.from_dict(content).risks
    return Document("", "", [Section(name, [brief_table(risk)]) for name, risk in risks.items()])


def printed(sample, seed=0):
    """The sample, scrambled, and the document that is printed from it."""
    content = scrambled(stored(sample), seed)
    build = _OTHER_DOCUMENTS.get(sample, document)
    return content, without_pictures(lambda: build(content))
