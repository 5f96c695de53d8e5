"""The log-logistic family. Once this folder is installed, any study can say model = "log-logistic"."""

import numpy as np

import bayes_tail as bt


class LogLogistic(bt.Family):
    """P(Z > z) = 1 / (1 + z^power). A loss is scale x Z."""

    label = "log-logistic"
    anchor = "origin"  # losses are positive, and there is no loc
    shapes = (bt.Shape("power", 0.5, 30),)

    def logpdf(self, xp, z, power):
        log_z = xp.log(xp.where(z > 0, z, 1.0))
        inside = xp.log(power) + (power - 1) * log_z - 2 * xp.log1p(xp.exp(power * log_z))
        return xp.where(z > 0, inside, -np.inf)

    def logsf(self, z, power):
        return -np.log1p(np.maximum(z, 0) ** power)

    def isf(self, log_survival, power):
        return np.expm1(-log_survival) ** (1 / power)

    def tail_index(self, power):
        return 1 / power


if __name__ == "__main__":
    bt.register_family(LogLogistic)  # the entry point in pyproject.toml does this for an installed package
    print(bt.fit(bt.risk("log-logistic", bt.dataset("tornado_deaths")["deaths"]), engine="fast"))
