"""Risks with every kind of prior, and the density of a PyMC model on a risk's own parameters."""

import numpy as np

import bayes_tail as bt

RNG = np.random.default_rng(3)
SPREAD = RNG.normal(10, 2, 12)
MAXIMA = RNG.gumbel(40, 10, 25)
CLAIMS = 10 * RNG.pareto(3, 200)


def levels(name, *answers):
    keys = ("period", "best", "bound")
    return {"name": name, "return_levels": [dict(zip(keys, answer, strict=True)) for answer in answers]}


def answer(name, best, bound, **keys):
    return {"name": name, "best": best, "bound": bound, **keys}


def view(name, **quantiles):
    return {"name": name, "parameters": {key: {"quantiles": values} for key, values in quantiles.items()}}


THREE = levels("A", (10, 65, 80), (50, 90, 130), (200, 115, 200))
OTHER_THREE = levels("B", (10, 60, 75), (50, 80, 115), (200, 100, 170))
TWO = levels("C", (10, 65, 80), (200, 115, 200))
LOC, SCALE = {"family": "normal", "mean": 40, "sd": 10}, {"family": "lognormal", "median": 10, "log_sd": 0.5}
GPD = {"threshold": 5}

# Each is (model, data, keys), with proper priors throughout.
PRIORS = {
    "own priors": ("gev", MAXIMA, {"prior": {"loc": LOC, "scale": SCALE}}),
    "variance": ("normal", SPREAD, {"mean": 10, "prior": {"variance": bt.Prior("inverse-gamma", alpha=3, beta=8)}}),
    "expert": ("student-t", SPREAD, {"mean": 10, "experts": [answer("A", 16, 20)]}),
    "pool": ("normal", SPREAD, {"mean": 10, "experts": [answer("A", 16, 20), answer("B", 20, 30, weight=2)]}),
    "returns": (
        "logistic",
        SPREAD / 50 - 0.15,
        {"values": "returns", "experts": [answer("A", -0.2, -0.3) | view("A", loc=(0.0, 0.05, 0.1))]},
    ),
    "expert on a level": ("gev", MAXIMA, {"prior": {"scale": SCALE}, "experts": [answer("A", 115, 200)]}),
    "level and scale": ("gumbel", MAXIMA, {"experts": [answer("A", 115, 200) | view("A", scale=(5, 10, 20))]}),
    "two levels": ("gev", MAXIMA, {"experts": [TWO]}),
    "pool of three levels": ("gev", MAXIMA, {"experts": [THREE, OTHER_THREE]}),
    "different questions": ("gev", MAXIMA, {"experts": [THREE, TWO]}),
    "logarithmic pool": (
        "gev",
        MAXIMA,
        {
            "prior": {"loc": LOC},
            "experts": [
                view("A", scale=(5, 10, 20), shape=(0, 0.1, 0.3)),
                view("B", scale=(6, 9, 12), shape=(-0.1, 0.1, 0.2)),
            ],
            "pooling": "logarithmic",
        },
    ),
    "pool of views": (
        "gev",
        MAXIMA,
        {
            "prior": {"loc": LOC},
            "experts": [view("A", scale=(5, 10, 20), shape=(0, 0.1, 0.3)), view("B", scale=(3, 6, 8))],
        },
    ),
    "excesses": ("gpd", CLAIMS, GPD | {"experts": [answer("A", 50, 90, return_period=20)]}),
    "levels of excesses": ("gpd", CLAIMS, GPD | {"experts": [levels("A", (20, 18, 25), (200, 50, 90))]}),
    "total": (
        "gpd",
        CLAIMS,
        GPD
        | {"basis": "annual-total", "observed_years": 10, "prior": {"rate": bt.Prior("gamma", alpha=20, beta=1)}}
        | {"experts": [answer("A", 300, 500), answer("B", 350, 700)]},
    ),
}


def risk_with(case):
    model, data, keys = PRIORS[case]
    return bt.risk(model, data, **keys)


def density_on_parameters(model, names, points):
    """At each point in the model's own free numbers: the parameters, and the log density of those named.

    The Jacobian between the two is found by differences, so nothing is taken on trust from either side.
    """
    outputs = [model.logp(), *model.replace_rvs_by_values([model[name] for name in names])]
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", point_fn=False)
    shapes = [variable.type.shape for variable in model.value_vars]
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])

    def at(point):
        values = (part.reshape(shape) for part, shape in zip(np.split(point, ends[:-1]), shapes, strict=True))
        return np.array(function(*values), dtype=float)

    start = model.initial_point()
    centre = np.concatenate([np.ravel(start[variable.name]) for variable in model.value_vars])
    for point in centre + points:
        slopes = [(at(point + step) - at(point - step))[1:] / 2e-5 for step in 1e-5 * np.eye(len(point))]
        log_density, *values = at(point)
        yield dict(zip(names, map(np.array, values), strict=True)), log_density - np.linalg.slogdet(slopes)[1]
