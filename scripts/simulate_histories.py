"""Write the simulated loss histories that the claims-history and trend templates use.

python scripts/simulate_histories.py
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from bayes_tail.data.export import csv_text

FOLDER = Path(__file__).parents[1] / "models" / "data"


def claims(rng: np.random.Generator) -> list[tuple[str, float, int]]:
    """Liability claims of 2005 to 2024 in thousands: 4% inflation, growing business, good and bad years."""
    rows = []
    for year in range(2005, 2025):
        count = rng.poisson(50 * 1.03 ** (year - 2024) * rng.gamma(12, 1 / 12))
        days = np.datetime64(f"{year}-01-01") + np.sort(rng.integers(365, size=count))
        amounts = rng.lognormal(4.6, 0.6, count) * rng.random(count) ** -0.5 * 1.04 ** (year - 2025)
        limits = rng.choice([1000, 2000, 5000], count)
        kept = zip(days, np.minimum(amounts, limits).round(1).tolist(), limits.tolist(), strict=True)
        rows += [(str(day), amount, limit) for day, amount, limit in kept if amount >= 25]
    return rows


def river_levels(rng: np.random.Generator) -> list[tuple[int, float, float]]:
    """The highest level of each year from 1955 to 2024, in metres: GEV, rising 8 mm a year and with a wetness index."""
    years, wetness = np.arange(1955, 2025), rng.standard_normal(70).round(2)
    standard = (rng.standard_exponential(70) ** -0.05 - 1) / 0.05
    levels = 4.0 + 0.008 * (years - 2025) + 0.15 * wetness + 0.3 * standard
    return list(zip(years.tolist(), levels.round(2).tolist(), wetness.tolist(), strict=True))


def write_csv(path: Path, header: list[str], rows: list[tuple[object, ...]]) -> None:
    path.write_text(csv_text(header, rows), encoding="utf-8-sig", newline="")


if __name__ == "__main__":
    write_csv(FOLDER / "simulated_claims.csv", ["date", "claim", "limit"], claims(np.random.default_rng(1)))
    write_csv(FOLDER / "simulated_river.csv", ["year", "level", "wetness"], river_levels(np.random.default_rng(2)))
