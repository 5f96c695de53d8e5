"""The statements' codes and titles, in the numbering of the UK actuarial profession's Extreme Events Working Party.

Green (G): the model and its parameters are known. Amber (A): the family is known, and its parameters are not.
Red (R): only a robustness set of candidate models is known.
"""

from __future__ import annotations

AMBER_CODES = tuple(f"A{number}" for number in range(1, 11))
RED_CODES = tuple(f"R{number}" for number in range(1, 11))
CODES = ("G", *AMBER_CODES, *RED_CODES)
INTERVAL_CODES = ("A5", "A7", "R5", "R7")

CONFIDENCE = 0.95
TAILS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)  # the probabilities at the two ends of an interval

_TITLES = {
    "G": "Known parameters",
    "1": "Best fit, taken as exact",
    "2": "Right on average",
    "3": "Right on average, and steadiest",
    "4": "Right with unlimited data",
    "5": "95% confidence interval",
    "6": "Posterior mean",
    "7": "95% credible interval",
    "8": "Holds whatever the parameters",
    "9": "Holds, and mildest on average",
    "10": "Posterior predictive",
    "R1": "Best-fitting member, taken as exact",
    "R2": "Right or too severe on average",
    "R3": "Right or too severe, and by least",
    "R8": "Holds under every member",
    "R10": "Posterior predictive, over the set",
}


def title_of(code: str) -> str:
    return _TITLES.get(code) or _TITLES[code.lstrip("AR")]
