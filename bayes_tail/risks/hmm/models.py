"""The four hidden Markov models."""

from bayes_tail.risks.hmm.risk import HmmRisk


class PoissonHmmRisk(HmmRisk):
    """Counts, with a Poisson rate for each state."""


class CategoricalHmmRisk(HmmRisk):
    """Counts that take a few values, with a probability for each value in each state."""


class NormalHmmRisk(HmmRisk):
    """A normal distribution in each state."""


class StudentTHmmRisk(HmmRisk):
    """A Student-t in each state, with one df for all."""
