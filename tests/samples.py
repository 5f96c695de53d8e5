"""Small data sets and risks that several tests share."""

import numpy as np

import bayes_tail as bt

TORNADO = [17, 12, 7, 22, 6, 7, 27, 32, 36, 11, 6, 7, 11, 8, 24, 16, 13, 22, 8, 10, 158, 11, 24]
NEAR_GUMBEL = [21.1, 20.3, 20.2, 21.2, 19.0, 20.6, 20.3, 19.7, 22.7, 22.4, 20.8, 19.8]
NEAR_GUMBEL += [20.8, 24.0, 20.6, 21.4, 21.9, 21.0, 24.5, 20.5, 22.0, 20.5, 22.6, 20.0]
CAPITAL_TEAM = {"name": "Capital team", "best": -0.40, "bound": -0.65}
RISK_TEAM = {"name": "Risk team", "best": -0.50, "bound": -0.75}


def simulated_returns(count=30, seed=3):
    return np.expm1(np.random.default_rng(seed).normal(0.05, 0.18, count))


def quick_results(risk, **keys):
    """The entry of one risk, by the fast engine and with no checks by simulation."""
    results = bt.fit(risk, engine="fast", **{"simulations": 0, "sensitivity": False, **keys})
    return results["risks"][risk.name]
