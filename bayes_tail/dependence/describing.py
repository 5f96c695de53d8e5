"""Describing a copula of risks, of columns of losses, or of names alone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from bayes_tail.core.errors import InputError, Notice, located
from bayes_tail.data.given import as_observations
from bayes_tail.data.observations import Observations
from bayes_tail.data.readers.frames import as_pandas, is_frame, with_dates_as_index
from bayes_tail.dependence.copula import Copula
from bayes_tail.dependence.families.correlation import refuse_unknown_risks
from bayes_tail.dependence.grouping import groups_of
from bayes_tail.dependence.histories import loss_history, shared_trends, summed_history
from bayes_tail.dependence.keys import DependenceKeys
from bayes_tail.dependence.pairs import paired
from bayes_tail.frequentist.estimate import Estimate
from bayes_tail.inference.posterior import Posterior
from bayes_tail.risks.base import Risk


@runtime_checkable
class _Columns(Protocol):
    """A dictionary."""

    def items(self) -> Iterable[tuple[object, object]]: ...


def copula(family: str, risks: Iterable[object], **keys: Any) -> Copula:
    """Describe how the losses of several risks move together. Nothing is sampled.

    A copula is always one of losses: its upper tail is where they are large together. A risk of returns has its sign
    turned first, so a Gumbel copula of equity returns and claims ties crashes to large claims.

    Parameters
    ----------
    family
        ``gaussian``, ``student-t``, ``gumbel``, ``clayton``, ``frank`` or ``independence``.
    risks
        A list of risks, whose data are paired; a DataFrame or dictionary with a column of *losses* for each risk; or
        a list of names, for a copula that is judged. Outcomes of one model count as one risk, their sum, which is
        named as in ``"flood + storm"``.
    **keys
        The keys of `[dependence]` in a study file, such as `experts`, `correlation`, `rotation`, `lag`, `robustness`.

    Examples
    --------
    >>> copula("gumbel", {"fire": [3, 9, 4, 7, 1, 6], "storm": [2, 8, 5, 4, 3, 9]})
    Copula of the losses of fire, storm: Gumbel, 6 paired observations, 0 experts' answers
    """
    return described(DependenceKeys.parse({"copula": family, **keys}), risks)


def described(keys: DependenceKeys, risks: Iterable[object]) -> Copula:
    sources = _chosen(_by_name(risks), keys.risks)
    groups = groups_of(sources)
    if len(groups) == 1 < len(sources):
        if not keys.is_independence:
            raise InputError(
                f"{' and '.join(sources)} are outcomes of one model, which already says how they move together. "
                "Leave out the copula."
            )
        groups = {name: [name] for name in sources}  # a total sets this copula aside, and says so
    pairs = None
    remarks = []
    if keys.use_of_data != "none" and len(groups) > 1:
        try:
            histories = {group: _history(group, [sources[name] for name in names]) for group, names in groups.items()}
            pairs = paired(histories, keys.lag)
            remarks = shared_trends(sources.values())
        except InputError as error:
            if keys.use_of_data == "needed":
                raise
            cause = str(error).rsplit(". ", 1)[0]
            remarks = [Notice("judgement-alone", f"The copula rests on judgement alone, because {cause}.")]
    found = Copula(keys.name, tuple(groups), keys, pairs, tuple(remarks))
    found.members, keys.prior_weights  # noqa: B018 - building them is what finds bad input
    return found


def _by_name(risks: Iterable[object]) -> dict[str, object]:
    """A risk or a column of losses for each name; None for a name alone."""
    if isinstance(risks, np.ndarray) and risks.ndim == 2:
        return {f"risk {number}": column for number, column in enumerate(risks.T, start=1)}
    table = as_pandas(risks)
    if is_frame(table):
        items: list[tuple[str, object]] = [
            (str(name), column) for name, column in with_dates_as_index(table, ()).items()
        ]
    elif isinstance(risks, _Columns):
        items = [(str(name), _unfitted(source)) for name, source in risks.items()]
    else:
        items = [_named(_unfitted(each)) for each in ([None] if isinstance(risks, str) else risks)]
    if len(dict(items)) < len(items):
        raise InputError("two risks have the same name. Give each a name of its own.")
    return dict(items)


def _unfitted(source: object) -> object:
    return source.risk if isinstance(source, Posterior | Estimate) else source


def _named(source: object) -> tuple[str, object]:
    if isinstance(source, Risk):
        return source.name, source
    if isinstance(source, str):
        return source, None
    raise InputError("expected a list of risks or of their names, or a table with a column for each risk.")


def _chosen(sources: dict[str, object], names: Sequence[str] | None) -> dict[str, object]:
    if not names:
        return sources
    with located("risks"):
        refuse_unknown_risks(names, list(sources))
    if len(set(names)) < len(names):
        raise InputError("risks: a risk is named twice. Name each once.")
    return {name: sources[name] for name in names}


def _history(name: str, sources: Sequence[object]) -> Observations:
    if sources[0] is None:
        raise InputError(f"{name} has no observations to pair. Give it data, or set the copula by judgement.")
    risks = [source for source in sources if isinstance(source, Risk)]
    if not risks:
        return as_observations(sources[0], name)
    return summed_history(risks) if len(risks) > 1 else loss_history(risks[0])
