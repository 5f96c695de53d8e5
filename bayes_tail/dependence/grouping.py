"""Outcomes of one model already move together, so a copula takes their sum as one risk."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from bayes_tail.risks.base import Risk
from bayes_tail.risks.protocols import SharesDraws


def groups_of(risks: Mapping[str, object]) -> dict[str, list[str]]:
    """The names of the risks, under the name by which a copula knows them. Most are alone, under their own."""
    by_source: dict[tuple[str, str], list[str]] = {}
    for name, risk in risks.items():
        source = ("risk", name)
        if isinstance(risk, Risk) and isinstance(risk.target, SharesDraws):
            source = ("model", risk.target.source)
        by_source.setdefault(source, []).append(name)
    return {group_name(names): names for names in by_source.values()}


def group_name(names: Iterable[str]) -> str:
    """The same in whatever order the risks are listed.

    Examples
    --------
    >>> group_name(["storm", "flood"])
    'flood + storm'
    """
    return " + ".join(sorted(names))
