"""Spanning error, from valuation functions or from the output of a heavy model."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bayes_tail.applications.inputs import finite_vector
from bayes_tail.applications.proxy.assessment import ProxyFit, ProxyResult, assess, total
from bayes_tail.applications.proxy.drivers import Driver, DriverCorrelations, simulate_drivers
from bayes_tail.applications.proxy.items import Item, values_of
from bayes_tail.applications.proxy.polynomials import FORMS, fit_polynomial
from bayes_tail.applications.proxy.products import DRIVER_RANGES, Product, TermAssurance
from bayes_tail.applications.tail import require_tail, value_at_risk
from bayes_tail.core.errors import InputError, Notice, located, suggestion
from bayes_tail.core.seeds import DEFAULT_SEED
from bayes_tail.data.readers.frames import as_pandas, is_frame
from bayes_tail.numerics.backend import Array

if TYPE_CHECKING:
    import pandas as pd

Columns: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike]"
_MOST_DRIVERS_PER_ITEM = 11


@dataclass(frozen=True)
class _Valued:
    """An item's exact values: in the base case, at its fitting points and, if known, in the scenarios."""

    is_liability: bool
    base: float
    points: dict[str, Array]
    at_points: Array
    in_scenarios: Array | None

    def losses(self, values: Array) -> Array:
        return values - self.base if self.is_liability else self.base - values


def spanning_error(
    items: Mapping[str, Item],
    drivers: Mapping[str, Driver],
    *,
    correlations: DriverCorrelations | None = None,
    level: float = 0.995,
    scenarios: int = 100_000,
    seed: int = DEFAULT_SEED,
) -> ProxyResult:
    """Fit linear, separable quadratic and cross-term quadratic proxies, and compare their capital with the exact one.

    Each item is fitted by least squares on every low, base and high combination of its own drivers. The spanning error
    is the proxy's capital less the exact capital, on the same scenarios.

    Parameters
    ----------
    items
        Test products, or a `Valuation` of your own, by name.
    drivers
        A `ShiftedLognormal` or a `SampledDriver` for each driver that an item uses.
    correlations
        Of a Gaussian copula, as ``{("equity_price", "credit_spread"): -0.5}``.

    Examples
    --------
    >>> from bayes_tail.applications.proxy.drivers import ShiftedLognormal
    >>> from bayes_tail.applications.proxy.items import Valuation
    >>> claim = Valuation(lambda size: size**2, liability=True)
    >>> result = spanning_error({"claim": claim}, {"size": ShiftedLognormal(low=7, median=10, high=13)})
    >>> round(result.fits["linear"].spanning_error), round(result.fits["separable"].spanning_error)
    (-3, 0)
    """
    if not items or not drivers:
        raise InputError("a proxy model needs at least one item and one driver.")
    simulated = _simulated(drivers, correlations, scenarios, level, seed)
    base = {name: driver.stresses[1] for name, driver in drivers.items()}
    standard = {name for item in items.values() if isinstance(item, Product) for name in item.drivers}
    notices = _range_notices({name: drivers[name] for name in drivers if name in standard}, simulated)
    valued = {}
    for name, item in items.items():
        with located(f"item '{name}'"):
            valued[name] = _value_item(item, drivers, base, simulated)
        if isinstance(item, TermAssurance):
            notices += _mortality_notices(name, item.term * simulated["term_mortality"])
    return _compare(valued, base, simulated, level, seed, notices)


def spanning_error_from_table(
    stresses: Columns,
    *,
    assets: Iterable[str] = (),
    liabilities: Iterable[str] = (),
    scenarios: Columns | None = None,
    drivers: Mapping[str, Driver] | None = None,
    correlations: DriverCorrelations | None = None,
    level: float = 0.995,
    count: int = 100_000,
    seed: int = DEFAULT_SEED,
) -> ProxyResult:
    """Fit the three proxies to the output of a heavy model. A form that the stresses cannot determine is left out.

    Parameters
    ----------
    stresses
        A DataFrame, or a mapping of columns, whose first row is the base case. `assets` and `liabilities` name the
        columns of values; all others are drivers.
    scenarios
        Equally likely scenarios with the same columns. The spanning error needs their values; with the drivers alone,
        there is only each proxy's capital.
    drivers, correlations, count
        In place of `scenarios`: distributions from which to simulate that many.

    Examples
    --------
    >>> stresses = {"rate": [0.03, 0.01, 0.05], "reserve": [100, 122, 82]}
    >>> fit = spanning_error_from_table(stresses, liabilities=["reserve"]).fits["separable"]
    >>> round(float(fit.polynomials["reserve"]({"rate": 0.02})), 6)
    110.5
    """
    sides = [(name, False) for name in assets] + [(name, True) for name in liabilities]
    is_liability = dict(sides)
    if not sides or len(is_liability) < len(sides):
        raise InputError("name the columns of values, each once, under assets or liabilities.")
    stresses = _as_table(stresses)
    table = _columns(stresses, [*is_liability, *stresses], "stresses")
    points = {name: column for name, column in table.items() if name not in is_liability}
    if not points:
        raise InputError("stresses: every column is a value. Add a column for each driver.")
    if scenarios is not None and (drivers or correlations):
        raise InputError("give scenarios, or drivers to simulate them from, but not both.")
    tested: dict[str, Array] = {}
    if scenarios is not None:
        scenarios = _as_table(scenarios)
        has_values = any(name in scenarios for name in is_liability)
        tested = _columns(scenarios, list(table if has_values else points), "scenarios")
        require_tail(len(next(iter(tested.values()))), level, "scenarios", fewest=1)
    elif drivers:
        require_drivers(points, drivers)
        tested = _simulated(drivers, correlations, count, level, seed)
    valued = {
        name: _Valued(liability, float(table[name][0]), points, table[name], tested.get(name))
        for name, liability in is_liability.items()
    }
    base = {name: float(column[0]) for name, column in points.items()}
    moved = {name: tested[name] for name in points if tested}
    return _compare(
        valued, base, moved, level, seed, _table_notices(points, moved, tested.keys() >= table.keys(), level)
    )


def _simulated(
    drivers: Mapping[str, Driver], correlations: DriverCorrelations | None, count: int, level: float, seed: int
) -> dict[str, Array]:
    require_tail(count, level, "scenarios")
    return simulate_drivers(drivers, correlations or {}, count, seed)


def require_drivers(needed: Iterable[str], drivers: Collection[str]) -> None:
    for name in needed:
        if name not in drivers:
            raise InputError(
                f"the driver '{name}' has no distribution. Add it to drivers, beside {', '.join(drivers)}."
            )


def _value_item(
    item: Item, drivers: Mapping[str, Driver], base: Mapping[str, float], scenarios: Mapping[str, Array]
) -> _Valued:
    require_drivers(item.drivers, drivers)
    if len(item.drivers) > _MOST_DRIVERS_PER_ITEM:
        raise InputError(
            f"{len(item.drivers)} drivers need {3 ** len(item.drivers):,} fitting points. Split the item into parts of "
            f"at most {_MOST_DRIVERS_PER_ITEM} drivers, or give a table of stresses."
        )
    grid = np.array(list(itertools.product(*(drivers[name].stresses for name in item.drivers))))
    points = dict(zip(item.drivers, grid.T, strict=True))
    at_points = values_of(item, {name: np.full(len(grid), value) for name, value in base.items()} | points)
    return _Valued(item.is_liability, float(at_points[len(grid) // 2]), points, at_points, values_of(item, scenarios))


def _compare(
    items: Mapping[str, _Valued],
    base: dict[str, float],
    scenarios: Mapping[str, Array],
    level: float,
    seed: int,
    notices: list[Notice],
) -> ProxyResult:
    exact = {name: item.losses(item.in_scenarios) for name, item in items.items() if item.in_scenarios is not None}
    fits: dict[str, ProxyFit] = {}
    for form in FORMS:
        try:
            polynomials = {
                name: fit_polynomial(form, item.points, item.at_points, base) for name, item in items.items()
            }
        except InputError as error:
            if not fits:
                raise
            notices.append(Notice("proxy-form-undetermined", f"There is no {form} proxy: {error}"))
            continue
        fits[form] = ProxyFit(polynomials)
        if scenarios:
            proxy = {name: items[name].losses(polynomial(scenarios)) for name, polynomial in polynomials.items()}
            fits[form] = assess(polynomials, scenarios, proxy, exact or None, level, seed)
    exact_losses = total(exact) if exact else None
    return ProxyResult(
        level,
        base,
        {name: item.base for name, item in items.items()},
        tuple(name for name, item in items.items() if item.is_liability),
        sum(-item.base if item.is_liability else item.base for item in items.values()),
        len(next(iter(scenarios.values()), ())),
        None if exact_losses is None else value_at_risk(exact_losses, level),
        {name: value_at_risk(losses, level) for name, losses in exact.items()},
        fits,
        exact_losses,
        tuple(notices),
    )


def _as_table(given: Columns) -> Columns:
    """A table of polars or Arrow yields its columns, where a mapping yields their names."""
    converted = as_pandas(given)
    return converted if is_frame(converted) else given


def _columns(table: Columns, names: list[str], place: str) -> dict[str, Array]:
    with located(place):
        for name in names:
            if name not in table:
                raise InputError(f"there is no column '{name}'. {suggestion(name, map(str, table))}")
        columns = {name: finite_vector(table[name], f"column '{name}'") for name in names}
        if len({len(column) for column in columns.values()}) > 1:
            raise InputError("the columns differ in length. Give every column a value in every row.")
    return columns


def _range_notices(drivers: Mapping[str, Driver], scenarios: Mapping[str, Array]) -> list[Notice]:
    notices = []
    for name, driver in drivers.items():
        least, greatest = DRIVER_RANGES[name]
        low, _, high = driver.stresses
        if low < least or high > greatest:
            raise InputError(
                f"the driver '{name}' runs from {low:g} to {high:g}, but has a meaning only from {least:g} to "
                f"{greatest:g}. Rates are fractions, equity_price is an index, and annuity_mortality is in years."
            )
        if outside := int(((scenarios[name] < least) | (scenarios[name] > greatest)).sum()):
            message = (
                f"In {outside:,} of the {len(scenarios[name]):,} scenarios, {name} lies outside {least:g} to "
                f"{greatest:g}, where it has a meaning. They are kept: a negative price or volatility counts as zero, "
                "and other formulas are extended."
            )
            notices.append(Notice("driver-out-of-range", message))
    return notices


def _mortality_notices(name: str, deaths_over_term: Array) -> list[Notice]:
    count = int((deaths_over_term > 1).sum())
    message = (
        f"In {count:,} of the {len(deaths_over_term):,} scenarios, term_mortality times the term of {name} is above 1, "
        "so more lives die than there were. They are kept, and the formula is extended."
    )
    return [Notice("driver-out-of-range", message)] if count else []


def _table_notices(
    points: Mapping[str, Array], scenarios: Mapping[str, Array], has_values: bool, level: float
) -> list[Notice]:
    notices = []
    if edges := [name for name, column in points.items() if not column.min() < column[0] < column.max()]:
        message = (
            f"The first row of the stresses is taken as the base case, but no stress lies on one side of it for "
            f"{', '.join(edges)}. Check that the base case comes first."
        )
        notices.append(Notice("proxy-base-at-edge", message))
    if not has_values:
        message = (
            "The spanning error is unknown, because the heavy model has not valued the scenarios. A close fit at the "
            "stresses does not show that the proxy holds between or beyond them."
        )
        notices.append(Notice("no-exact-values", message))
    for name, column in scenarios.items():
        beyond = float(np.mean((column < points[name].min()) | (column > points[name].max())))
        if beyond > max(0.05, 4 * (1 - level)):
            message = f"In {beyond:.0%} of the scenarios, {name} lies beyond every stress, so the proxies extrapolate."
            notices.append(Notice("proxy-extrapolates", message))
    count = len(next(iter(scenarios.values()), ()))
    if 0 < count * (1 - level) < 9.999:
        message = (
            f"Only {count * (1 - level):.3g} of the {count:,} scenarios lie in the tail, so capital is very rough."
        )
        notices.append(Notice("few-tail-scenarios", message))
    return notices
