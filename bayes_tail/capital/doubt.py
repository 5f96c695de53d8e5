"""Bounds on statements 6, 7 and 10 over a neighbourhood of the priors, found by reweighting the posterior's draws.

The neighbourhood is the density-ratio class (DeRobertis and Hartigan 1981, Bayesian inference using intervals of
measures): every prior under which the odds between any two sets of parameter values are within a factor k of the stated
odds. It holds every change, by up to k, in the odds between the members of a set or the experts of a linear pool. The
likelihood cancels from a ratio of odds, so the posteriors are those that multiply each draw's weight by 1 to k.

Each figure is the x at which the posterior mean of some d(x) is 0, where d falls as x rises:

    6     the true quantile less x
    7     1 if the true quantile exceeds x, less the tail probability of that end of the interval
    10    the chance of exceeding x, less 1 - level

Let A(x) and B(x) be the posterior means of the positive and negative parts of d(x). The worst prior gives k to the
draws where d is positive, so the greatest figure solves k A = B, and the least solves A = k B. The factor that is
needed to reach a given x is B / A or A / B. To doubt the weights alone, d is first averaged within each member or
expert.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_tail.capital.average import Average
from bayes_tail.capital.codes import TAILS
from bayes_tail.capital.results.doubt import DoubtedFigure, DoubtRange, PriorDoubt
from bayes_tail.capital.statements.statement import Statement
from bayes_tail.data.terms import Terms
from bayes_tail.inference.pools import parts_of
from bayes_tail.inference.posterior import Posterior
from bayes_tail.numerics.backend import NUMPY, Array, quietly
from bayes_tail.numerics.roots import decreasing_root
from bayes_tail.risks.loss_target import LossTarget

_FACTORS = (2.0, 5.0)  # a modest error of judgement, and a gross one
_MOVE = 0.1
_GREATEST_FACTOR = 100  # beyond it, a hundredth of the draws would decide the answer
_TOLERANCE = 3e-4  # of (k A - B) / (k A + B): well inside the Monte Carlo error
_FIRST_STEP = 0.1  # on the stretched scale, where it is about a tenth of the distance from the centre


@dataclass(frozen=True, eq=False)
class _Figure:
    code: str
    loss: float
    weighted_excess: Callable[[float], Array]  # d(x) times the posterior weight, for each thing that is reweighted
    is_whole: bool = False
    end: str | None = None

    def parts(self, loss: float) -> tuple[float, float]:
        """A and B."""
        with quietly():
            excess = self.weighted_excess(loss)
        return float(excess[excess > 0].sum()), float(-excess[excess < 0].sum())

    def within(self, groups: Array) -> _Figure:
        """`groups` has a row for each member or expert, which holds their share of each draw."""
        return replace(self, weighted_excess=lambda loss: groups @ self.weighted_excess(loss))


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    average: Average
    terms: Terms
    level: float

    def _of_every_draw(self, values_of: Callable[[Posterior], Array]) -> Array:
        posteriors = self.average.posteriors
        return np.concatenate([each.sample.by_chain(values_of(each)).ravel() for each in posteriors])

    @functools.cached_property
    def _owners(self) -> Array:
        """The number of the member that each draw belongs to."""
        sizes = [posterior.sample.size for posterior in self.average.posteriors]
        return np.repeat(np.arange(len(sizes)), sizes)

    @functools.cached_property
    def _weights(self) -> Array:
        return (np.array(self.average.weights) / np.bincount(self._owners))[self._owners]

    @functools.cached_property
    def _quantiles(self) -> Array:
        return self.terms.limited(self._of_every_draw(lambda posterior: posterior.distribution.quantile(self.level)))

    def mean(self, statement: Statement) -> _Figure:
        terms = self.terms.unlimited
        values = terms.from_loss(self._quantiles)
        return _Figure(
            statement.code, statement.loss, lambda x: self._weights * terms.sign * (values - terms.from_loss(x))
        )

    def interval_ends(self, statement: Statement) -> Iterator[_Figure]:
        def excess(share: float, loss: float) -> Array:
            return self._weights * ((self._quantiles > loss) - (1 - share))

        for end, share, loss in zip(("mild", "severe"), TAILS, statement.interval, strict=True):
            yield _Figure(statement.code, loss, functools.partial(excess, share), self.average.predictive.discrete, end)

    def bound(self, statement: Statement) -> _Figure:
        def excess(loss: float) -> Array:
            chances = np.exp(self._of_every_draw(lambda posterior: posterior.distribution.logsf(loss)))
            return self._weights * (self.terms.chance_beyond(loss, chances) - (1 - self.level))

        return _Figure(statement.code, statement.loss, excess, self.average.predictive.discrete)

    def members(self) -> Array | None:
        weighted = np.flatnonzero(self.average.weights)
        return 1.0 * (self._owners == weighted[:, None]) if len(weighted) > 1 else None

    def experts(self) -> Array | None:
        """Each expert's share of the prior density at each draw, if every member has the same linear pool."""
        posteriors = self.average.posteriors
        shares = []
        for posterior in posteriors:
            target = posterior.risk.target
            parts = parts_of(target) if isinstance(target, LossTarget) else []
            if not parts or posterior.risk.experts != posteriors[0].risk.experts:
                return None
            with quietly():
                shares.append(special.softmax([part.log_prior(NUMPY, posterior.draws) for part in parts], axis=0))
        return np.hstack(shares) if len({len(each) for each in shares}) == 1 else None

    def doubted(self, figure: _Figure, about: str) -> DoubtedFigure:
        capital = float(self.terms.capital(figure.loss))
        move = _MOVE * abs(capital)
        ranges = [
            DoubtRange(factor=factor, lower=self._extreme(figure, 1 / factor), upper=self._extreme(figure, factor))
            for factor in _FACTORS
        ]
        above, below = figure.parts(self.terms.loss_of_capital(capital - move))
        to_fall = _factor(above, below)
        above, below = figure.parts(self.terms.loss_of_capital(capital + move))
        return DoubtedFigure(
            about=about,
            statement=figure.code,
            end=figure.end,
            capital=capital,
            ranges=ranges,
            factor_to_fall=to_fall,
            factor_to_rise=_factor(below, above),
        )

    def _extreme(self, figure: _Figure, factor: float) -> float:
        """The capital at which factor x A = B."""
        predictive = self.average.predictive
        centre, spread = float(np.ravel(predictive.centre)[0]), float(np.ravel(predictive.spread)[0])

        def balance(stretched: Array) -> Array:
            above, below = figure.parts(centre + spread * float(np.sinh(stretched)))
            return np.asarray((factor * above - below) / (factor * above + below) if above else -1.0)

        start = math.asinh((float(self.terms.limited(figure.loss)) - centre) / spread)
        loss = centre + spread * np.sinh(decreasing_root(balance, start, _FIRST_STEP, _TOLERANCE))
        return float(self.terms.capital(np.round(loss) if figure.is_whole else loss))


def _factor(against: float, towards: float) -> float:
    """By how much the weight `towards` a move must grow to match that `against` it."""
    return max(against / towards, 1.0) if against < _GREATEST_FACTOR * towards else math.inf


def prior_doubt(average: Average, statements: Mapping[str, Statement], level: float) -> PriorDoubt | None:
    """For R6, R7 and R10 if there are any, and otherwise for A6, A7 and A10. None if nothing is uncertain."""
    if len(average.posteriors) == 1 and not average.posteriors[0].sample.uncertain:
        return None
    colour = "R" if "R10" in statements else "A"
    sixth, seventh, tenth = (statements[f"{colour}{number}"] for number in (6, 7, 10))
    if not tenth.is_complete:
        return None
    around = _Neighbourhood(average, average.posteriors[0].risk.terms, level)
    bound = around.bound(tenth)
    figures = [around.mean(sixth)] if sixth.is_complete else []
    if seventh.is_complete:
        figures += around.interval_ends(seventh)
    rows = [around.doubted(figure, "priors") for figure in (*figures, bound)]
    for about, groups in (("member-weights", around.members()), ("expert-weights", around.experts())):
        if groups is not None:
            rows.append(around.doubted(bound.within(groups), about))
    return PriorDoubt(move=_MOVE, figures=rows)
