"""Write models/data/simulated_cohorts.csv: invented cohorts whose lapses dry up faster deep in the money."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(1)
ratio = rng.lognormal(0.0, 0.22, 1500)  # account value over guarantee
multiplier = np.exp(-1.2 + 1.2 * np.minimum(ratio, 1.5) - 2.5 * np.maximum(0.85 - ratio, 0))
lapses = 0.06 * multiplier * rng.gamma(12, 1 / 12, len(ratio))
path = Path(__file__).parents[1] / "models" / "data" / "simulated_cohorts.csv"
np.savetxt(
    path, np.column_stack([1 / ratio - 1, lapses]), "%.5f", ",", header="in_the_moneyness,lapse_rate", comments=""
)
