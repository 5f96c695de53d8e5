"""From risks to the balance sheet: proxy models, nested simulation, stress tests, tolerance and discounting.

`__all__` is the public interface. A name loads on first use, so that only nested simulation pays for Numba.
"""

import pkgutil
from typing import Any

_NAMES = {
    "proxy.drivers": "SampledDriver ShiftedLognormal",
    "proxy.items": "Valuation",
    "proxy.products": "Annuity Cash CorporateBond Equity GovernmentBond GuaranteedBond TermAssurance",
    "proxy.spanning": "spanning_error spanning_error_from_table",
    "nested.exact": "exact_guarantee_value",
    "nested.fitted": "fitted_market",
    "nested.guarantee": "DynamicLapse Guarantee",
    "nested.markets": "GarchMarket RegimeSwitchingMarket",
    "nested.simulation": "nested_cte",
    "stress.company": "Company",
    "stress.projection": "project",
    "stress.reverse": "reverse_stress",
    "stress.scenario": "Scenario",
    "tolerance": "AdverseEvent Indicator check_tolerance",
    "discounting": "discount ramsey_rate",
}

__all__ = sorted(name for names in _NAMES.values() for name in names.split())


def __getattr__(name: str) -> Any:
    for module, names in _NAMES.items():
        if name in names.split():
            return pkgutil.resolve_name(f"{__name__}.{module}:{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
