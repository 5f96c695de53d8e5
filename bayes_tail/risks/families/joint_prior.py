"""The prior of a target: one for each parameter, of which experts' answers or peers may replace some."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_tail.distributions.priors import Prior, RootPrior
from bayes_tail.elicitation.belief import Belief, Reach
from bayes_tail.numerics.backend import NUMPY, Array, Namespace, Parameters, quietly
from bayes_tail.risks.peers.moves import MOVES
from bayes_tail.risks.peers.prior import PeerPrior

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class JointPrior:
    """A belief about outcomes needs the model's `reach`, which says how far a quantile lies from loc."""

    marginals: Mapping[str, Prior | RootPrior]  # for every parameter, also those that the belief replaces
    ranges: Mapping[str, Range]  # the values that an estimate may take
    belief: Belief | None = None
    loc_sign: int = 1  # -1 where loc is quoted for the negated loss, as the mean of returns is
    peers: PeerPrior | None = None

    @functools.cached_property
    def fixed(self) -> Mapping[str, float]:
        return {name: float(prior.ppf(0.5)) for name, prior in self.marginals.items() if prior.is_fixed}

    @functools.cached_property
    def uncertain(self) -> tuple[str, ...]:
        return tuple(name for name in self.marginals if name not in self.fixed)

    @property
    def replaced(self) -> tuple[str, ...]:
        return self.belief.replaces if self.belief else ()

    @property
    def pooled(self) -> tuple[str, ...]:
        """The parameters whose prior the peers set."""
        return self.peers.names if self.peers else ()

    @property
    def drifts(self) -> bool:
        return any(name in self.marginals for name in MOVES)

    @functools.cached_property
    def own(self) -> Mapping[str, Prior | RootPrior]:
        """The priors of the uncertain parameters that neither a belief nor peers replace."""
        return {name: self.marginals[name] for name in self.uncertain if name not in (*self.replaced, *self.pooled)}

    @property
    def improper(self) -> frozenset[str]:
        return frozenset(f"{name}: {prior}" for name, prior in self.own.items() if not prior.is_proper)

    def support(self, name: str) -> Range:
        return self.marginals[name].lower, self.marginals[name].upper

    def describe(self) -> dict[str, str]:
        described = {name: str(prior) for name, prior in self.marginals.items()}
        described |= dict.fromkeys(self.pooled, "learnt from the peers")
        return described | dict.fromkeys(self.replaced, "set by the experts' answers")

    def believing(self, belief: Belief) -> Self:
        """With the belief, and the supports narrowed to what it allows."""
        narrowed = {}
        for name, ends in belief.limits.items():
            marginal = self.marginals[name]
            if isinstance(marginal, Prior):
                narrowed[name] = marginal.within(*ends)
        return replace(self, marginals={**self.marginals, **narrowed}, belief=belief)

    def learning_from(self, peers: PeerPrior, stated: Collection[str], bounded: Collection[str]) -> Self:
        """The peers take the place of the default priors: not of experts' answers, nor of priors that the user states.

        A bound on a shape cuts their prior. One on loc or scale is taken as a stated prior.
        """
        peers = peers.without({*stated, *self.replaced, *self.fixed, *({"loc", "scale"} & set(bounded))})
        if not peers.names:
            return self
        supports = {name: self.support(name) for name in peers.names if name in peers.traits.ranges}
        even = {name: Prior("flat", lower=lower, upper=upper) for name, (lower, upper) in supports.items()}
        cut = {name: ends for name, ends in supports.items() if name in bounded}
        return replace(self, marginals={**self.marginals, **even}, peers=replace(peers, supports=cut))

    def drifting(self, moves: Mapping[str, Prior]) -> Self:
        """With next year's moves as further parameters, on which the data have nothing to say."""
        ranges = {name: (prior.lower, prior.upper) for name, prior in moves.items()}
        return replace(self, marginals={**self.marginals, **moves}, ranges={**self.ranges, **ranges})

    def replacing(self, priors: Mapping[str, Prior]) -> Self:
        """With no belief, peers or drift, and these priors on those of their parameters that are uncertain."""
        changes = {name: prior for name, prior in priors.items() if name in self.uncertain}
        marginals = {name: prior for name, prior in {**self.marginals, **changes}.items() if name not in MOVES}
        ranges = {name: ends for name, ends in self.ranges.items() if name not in MOVES}
        return replace(self, marginals=marginals, ranges=ranges, belief=None, peers=None)

    def flat(self) -> Self:
        """Flat over each range, as maximum likelihood has it."""
        return self.replacing({name: Prior("flat", lower=low, upper=high) for name, (low, high) in self.ranges.items()})

    def on_loss_scale(self, parameters: Parameters) -> Parameters:
        return parameters | {"loc": self.loc_sign * parameters.get("loc", np.zeros(()))}

    def log_density(self, xp: Namespace, parameters: Parameters, reach: Reach | None = None) -> Array:
        total = sum((prior.logpdf(xp, parameters[name]) for name, prior in self.own.items()), np.zeros(()))
        if self.peers is not None:
            total = total + self.peers.log_density(xp, self.on_loss_scale(parameters))
        if self.belief is None:
            return total
        assert reach is not None
        return total + self.belief.log_density(xp, self.on_loss_scale(parameters), reach)

    def log_peers_over_marginals(self, xp: Namespace, parameters: Parameters) -> Array:
        """What the peers add to a model in which each of their parameters is declared with its even marginal."""
        assert self.peers is not None
        declared = sum(self.marginals[name].logpdf(xp, parameters[name]) for name in self.pooled)
        return self.peers.log_density(xp, self.on_loss_scale(parameters)) - declared

    def marginal_density(self, name: str, values: Array) -> Array | None:
        if self.peers is not None and name in self.pooled:
            return self.peers.marginal_density(name, values)
        prior = self.own.get(name)
        return prior.pdf(values) if prior is not None and prior.is_proper else None

    def draw(
        self, rng: np.random.Generator, size: int, held: Mapping[str, float], reach: Reach | None = None
    ) -> Parameters:
        """A parameter whose prior is improper takes its value from `held`."""
        drawn: Parameters = {name: np.full(size, value) for name, value in self.fixed.items()}
        for name, prior in self.own.items():
            drawn[name] = prior.ppf(rng.random(size)) if prior.is_proper else np.full(size, held[name])
        traits = self.peers.draw_traits(rng, size) if self.peers else {}
        level = traits.pop("loc", None)  # which places loc once the scale is known, as experts may make it
        with quietly():
            if self.peers is not None:
                drawn |= {name: self.peers.traits.parameter(NUMPY, name, trait, {}) for name, trait in traits.items()}
            if self.belief is not None:
                assert reach is not None
                believed = self.belief.draw(NUMPY, rng, size, self.on_loss_scale(drawn), reach)
                drawn |= {name: self.loc_sign * value if name == "loc" else value for name, value in believed.items()}
            if self.peers is not None and level is not None:
                drawn["loc"] = self.loc_sign * self.peers.traits.parameter(NUMPY, "loc", level, drawn)
        return drawn

    def scale_tail_index(self, count: float) -> float:
        """1 / k, where the posterior chance of a scale above s falls as s^-k after `count` observations.

        Each observation, less one for a flat loc, adds one to the prior's own k.
        """
        scale = self.marginals["scale"]
        if scale.is_fixed or math.isfinite(scale.upper):
            return 0.0
        if self.belief is None:
            decay = 2 * _decay_of(scale.square) if isinstance(scale, RootPrior) else _decay_of(scale)
        elif mixture := self.belief.variance_mixture():
            decay = 2 * min(alpha for _, alpha, _ in mixture)
        else:
            return 0.0
        return 1 / max(decay + count - ("loc: flat" in self.improper), 1e-300)


def _decay_of(prior: Prior) -> float:
    """The power at which the prior's mass beyond x falls with x."""
    if prior.family in ("inverse-gamma", "student-t"):
        return prior.numbers[0]
    return {"flat": -1.0, "log-flat": 0.0}.get(prior.family, math.inf)
