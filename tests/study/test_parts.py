"""A module that is missing from its list would be passed over in silence."""

import pkgutil

import pytest

from bayes_tail.report import outline
from bayes_tail.report import sections as report_sections
from bayes_tail.study import analyses, parts, sections


def modules_with(package, *functions):
    found = (pkgutil.resolve_name(x.name) for x in pkgutil.iter_modules(package.__path__, f"{package.__name__}."))
    return sorted(x.__name__.rpartition(".")[2] for x in found if any(hasattr(x, name) for name in functions))


@pytest.mark.parametrize(("package", "listed"), [(analyses, parts.ANALYSES), (sections, parts.SECTIONS)])
def test_every_part_of_a_study_is_listed(package, listed):
    assert modules_with(package, "parse") == sorted(listed)


def test_every_part_of_the_report_is_listed():
    functions = ("summary_blocks", "risk_blocks", "opening_sections", "study_sections")
    assert modules_with(report_sections, *functions) == sorted(outline.PARTS)
