"""How far a proxy's capital is from the exact capital, and where the proxy fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bayes_tail.applications.proxy.polynomials import Polynomial, term_name
from bayes_tail.applications.proxy.result import FormResult, ItemFit, ItemValue, ProxyComparison, ProxyFailure
from bayes_tail.applications.tail import tail_size, value_at_risk
from bayes_tail.core.display import Showable, Shown
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import figure, percent
from bayes_tail.core.records import Json
from bayes_tail.core.seeds import generator
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    import pandas as pd

_FAILURES_SHOWN = 5
_RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class ProxyFit:
    """One form of polynomial. Whatever needs exact values is None, or empty, without them.

    Attributes
    ----------
    spanning_error, standard_error
        The proxy's capital less the exact capital on the same scenarios, and the Monte Carlo error of that difference.
    tail_missed
        The share of the exact tail scenarios that the proxy puts outside its own tail.
    item_errors
        The spanning error of each item on its own.
    failures
        The largest errors among the scenarios in either tail.
    """

    polynomials: dict[str, Polynomial] = field(repr=False)
    losses: Array | None = field(default=None, repr=False)
    capital: float | None = None
    spanning_error: float | None = None
    standard_error: float | None = None
    tail_missed: float | None = None
    item_errors: dict[str, float] = field(default_factory=dict)
    failures: tuple[ProxyFailure, ...] = field(default=(), repr=False)

    def to_dict(self) -> Json:
        return self._result.to_dict()

    @property
    def _result(self) -> FormResult:
        items = {
            name: ItemFit(
                spanning_error=self.item_errors.get(name),
                fit_error=polynomial.fit_error,
                left_out_error=polynomial.left_out_error,
                coefficients={term_name(term): value for term, value in polynomial.coefficients.items()},
            )
            for name, polynomial in self.polynomials.items()
        }
        return FormResult(
            capital=self.capital,
            spanning_error=self.spanning_error,
            se=self.standard_error,
            tail_missed=self.tail_missed,
            items=items,
            failures=list(self.failures),
        )


@dataclass(frozen=True, eq=False, repr=False)
class ProxyResult(Shown):
    """Capital is the quantile at `level` of the fall in net assets from their exact value in the base case."""

    level: float
    base: dict[str, float]
    base_values: dict[str, float]
    liabilities: tuple[str, ...]
    net_assets: float
    scenarios: int
    exact_capital: float | None
    item_capital: dict[str, float]
    fits: dict[str, ProxyFit]
    exact_losses: Array | None
    notices: tuple[Notice, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = "capital", "spanning_error", "standard_error", "tail_missed"
        rows = [[fit.capital, fit.spanning_error, fit.standard_error, fit.tail_missed] for fit in self.fits.values()]
        return pd.DataFrame(rows, index=list(self.fits), columns=columns)

    def _shown(self) -> list[Showable]:
        exact = "" if self.exact_capital is None else f" The exact capital is {figure(self.exact_capital)}."
        heading = f"Proxy models at {percent(self.level)}, on {self.scenarios:,} scenarios.{exact}"
        return [heading, self.to_frame(), *self.notices]

    def to_dict(self) -> Json:
        return self._result.to_dict()

    @property
    def _result(self) -> ProxyComparison:
        items = {
            name: ItemValue(value=value, is_liability=name in self.liabilities, capital=self.item_capital.get(name))
            for name, value in self.base_values.items()
        }
        return ProxyComparison(
            level=self.level,
            scenarios=self.scenarios,
            base=self.base,
            net_assets=self.net_assets,
            exact_capital=self.exact_capital,
            items=items,
            fits={form: fit._result for form, fit in self.fits.items()},
            warnings=list(self.notices),
        )


def assess(
    polynomials: dict[str, Polynomial],
    scenarios: Mapping[str, Array],
    proxy_by_item: Mapping[str, Array],
    exact_by_item: Mapping[str, Array] | None,
    level: float,
    seed: int,
) -> ProxyFit:
    proxy = total(proxy_by_item)
    capital = value_at_risk(proxy, level)
    if exact_by_item is None:
        return ProxyFit(polynomials, proxy, capital)
    exact = total(exact_by_item)
    exact_capital = value_at_risk(exact, level)
    # The allowance keeps ties, as on a floor, and rounding from counting as misses.
    dust = 1e-9 * float(np.ptp(exact))
    in_exact_tail, in_proxy_tail = exact > exact_capital + dust, proxy > capital - dust
    candidates = np.flatnonzero((in_exact_tail | in_proxy_tail) & (np.abs(proxy - exact) > dust))
    worst = candidates[np.argsort(-np.abs(proxy - exact)[candidates], kind="stable")[:_FAILURES_SHOWN]]

    def failure(row: int) -> ProxyFailure:
        direction = np.sign(proxy[row] - exact[row])
        errors = {name: direction * (proxy_by_item[name][row] - exact_by_item[name][row]) for name in polynomials}
        drivers = {name: float(column[row]) for name, column in scenarios.items()}
        item = max(errors, key=errors.__getitem__)
        return ProxyFailure(scenario=row + 1, drivers=drivers, exact_loss=exact[row], proxy_loss=proxy[row], item=item)

    return ProxyFit(
        polynomials,
        proxy,
        capital,
        capital - exact_capital,
        _standard_error(proxy, exact, level, seed),
        float((in_exact_tail & ~in_proxy_tail).sum() / max(int(in_exact_tail.sum()), 1)),
        {
            name: value_at_risk(proxy_by_item[name], level) - value_at_risk(losses, level)
            for name, losses in exact_by_item.items()
        },
        tuple(map(failure, worst.tolist())),
    )


def total(by_item: Mapping[str, Array]) -> Array:
    return np.sum(list(by_item.values()), axis=0)


def _standard_error(proxy: Array, exact: Array, level: float, seed: int) -> float:
    """A paired Poisson bootstrap of the two quantiles. Only scenarios near the top matter, so only they are drawn."""
    tail = math.floor(tail_size(len(exact), level))
    depth = tail + 8 * math.isqrt(tail) + 20
    orders = [np.argsort(-losses)[:depth] for losses in (proxy, exact)]
    rows = np.union1d(*orders)
    places = [np.searchsorted(rows, order) for order in orders]
    rng = generator(seed, "spanning")
    quantiles = np.empty((_RESAMPLES, 2))
    for pair in quantiles:
        counts = rng.poisson(size=len(rows))
        for side, (losses, order, place) in enumerate(zip((proxy, exact), orders, places, strict=True)):
            rank = int(np.searchsorted(np.cumsum(counts[place]), tail, side="right"))
            pair[side] = losses[order[min(rank, len(order) - 1)]]
    return float(np.diff(quantiles).std(ddof=1))
