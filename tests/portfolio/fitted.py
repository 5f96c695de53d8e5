"""Risks whose totals are known in closed form."""

import bayes_tail as bt


def known_normal(name, scale, loc=0.0, **keys):
    return bt.sample(bt.risk("normal", name=name, prior={"loc": loc, "scale": scale}, **keys), engine="fast", draws=40)


def from_data(name, data, model="normal", draws=4000, **keys):
    return bt.sample(bt.risk(model, data, name=name, **keys), engine="fast", draws=draws)
