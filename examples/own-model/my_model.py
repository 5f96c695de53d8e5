"""A year's operational losses, gross and net of insurance, as a PyMC model. The data are illustrative."""

import pymc as pm

import bayes_tail as bt

EVENTS_BY_YEAR = [2, 4, 1, 3, 5, 2, 3]
SIZES = [0.4, 1.9, 0.7, 3.2, 0.3, 1.1, 6.5, 0.9, 0.5, 2.4, 1.4, 0.8, 0.2, 4.1, 1.0, 0.6, 1.7, 2.9, 0.5, 1.2]


def build():
    with pm.Model() as model:
        rate = pm.Gamma("rate", alpha=2, beta=0.5)
        mu = pm.Normal("mu", 0, 2)
        sigma = pm.Gamma("sigma", alpha=10, beta=10)
        pm.Poisson("events", rate, observed=EVENTS_BY_YEAR)
        pm.LogNormal("sizes", mu, sigma, observed=SIZES)

        # Next year. No data bear on these, so they are drawn afresh for each outcome.
        count = pm.Poisson("count", rate)
        losses = pm.LogNormal("losses", mu, sigma, shape=(count,))
        pm.Deterministic("loss", pm.math.minimum(losses, 50).sum())
        pm.Deterministic("retained", pm.math.minimum(losses, 5).sum())
    return model


if __name__ == "__main__":
    risk = bt.risk_from_pymc(build(), outcome="loss", name="ops", unit="GBP m")
    results = bt.fit(risk)
    print(results)
    bt.write_report(results, "ops.html")
