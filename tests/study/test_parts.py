"""A module that is missing from its list would be passed over in silence."""

import pkgutil

from bayes_tail.report import outline
from bayes_tail.report.sections import risk
from bayes_tail.study import analyses, reading


def defined_in(package, name):
    modules = (pkgutil.resolve_name(x.name) for x in pkgutil.iter_modules(package.__path__, f"{package.__name__}."))
    return {vars(module)[name] for module in modules if name in vars(module)}


def test_every_analysis_is_listed():
    assert defined_in(analyses, "ANALYSIS") == set(reading.ANALYSES)


def test_every_part_of_a_risks_section_is_listed():
    assert defined_in(risk, "risk_blocks") == set(outline.RISK_PARTS)
