"""The published equity case study: two teams' priors, updated by 109 and by 10 years of returns.

The study follows the UK actuarial profession's Extreme Events Working Party. Its returns are proprietary, so this uses
the count and the sum of squares that its published posteriors imply.
"""

import numpy as np
from scipy import stats

import bayes_tail as bt

MEAN = 0.05
PUBLISHED_PRIORS = {"Capital team": (2.074, 0.051), "Risk team": (2.074, 0.089)}
ANSWERS = {"Capital team": (-0.40, -0.65), "Risk team": (-0.50, -0.75)}
SUMS_OF_SQUARES = {109: 3.68, 10: 0.40}


def one_in_200(variance: float) -> float:
    return float(np.expm1(MEAN - stats.norm.ppf(0.995) * np.sqrt(variance)))


def equity(years: int, **keys: object) -> bt.Risk:
    return bt.risk("normal", values="returns", mean=MEAN, n=years, sum_of_squares=SUMS_OF_SQUARES[years], **keys)


print("With the published priors. 'Best' is at the mean variance, 'high' two standard deviations above it.")
for years in SUMS_OF_SQUARES:
    for team, (alpha, beta) in PUBLISHED_PRIORS.items():
        prior = {"variance": bt.Prior("inverse-gamma", alpha=alpha, beta=beta)}
        posterior = bt.sample(equity(years, prior=prior), engine="fast", draws=100_000)
        variance = posterior.draws["variance"]
        best, high = one_in_200(variance.mean()), one_in_200(variance.mean() + 2 * variance.std())
        print(f"  {years:3} years, {team:12}  best {best:.1%}  high {high:.1%}  predictive {posterior.quantile():.1%}")

fit = bt.maximum_likelihood(equity(109))
high = one_in_200(fit.parameters["variance"] * (1 + 2 * np.sqrt(2 / 109)))
print(f"Maximum likelihood, 109 years: best {fit.quantile():.1%}, high {high:.1%}.")
print("The study printed -67.6% for that high estimate; the standard error of a variance does not support it.")

print("\nThe study read each best estimate as a mean, and no inverse gamma fits the answers in that way:")
experts = [bt.Expert(name=team, best=best, bound=bound) for team, (best, bound) in ANSWERS.items()]
try:
    equity(10, experts=[experts[0].model_copy(update={"best_is": "mean"})])
except bt.InputError as refusal:
    print(f"  {refusal}")

print("\nRead as medians, they fit exactly. The predictive 1-in-200 return:")
for years in SUMS_OF_SQUARES:
    for name, chosen in [*((expert.name, [expert]) for expert in experts), ("Pooled", experts)]:
        print(f"  {years:3} years, {name:12}  {bt.sample(equity(years, experts=chosen), engine='fast').quantile():.1%}")
