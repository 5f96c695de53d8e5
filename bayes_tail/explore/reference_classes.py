"""Which reference class of peers may suit a history.

The numbers cannot say what kind of thing they measure, and the wrong peers give a plausible wrong figure. So a class
is used only where the name of the column or of the file says that it suits, and is otherwise only offered.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from bayes_tail.explore.history import History

# The words of a column's name that leave its subject to the name of the file.
_GENERAL_WORDS = {"amount", "annual", "log", "loss", "losses", "price", "ratio", "return", "returns", "total", "value"}


@dataclass(frozen=True)
class KindOfSeries:
    reference_class: str
    description: str  # follows "these are"
    pattern: str  # of whole words in lower case

    def is_named_by(self, history: History) -> bool:
        words = _words_of(history.data.name)
        if _GENERAL_WORDS.issuperset(words):
            words = _words_of(re.split(r"[/\\]", history.data.source)[-1])
        return bool(re.search(rf"\b({self.pattern})\b", " ".join(words)))


def _words_of(name: str) -> list[str]:
    return re.findall("[a-z]+", name.lower())


EQUITY_RETURNS = KindOfSeries("equity-returns", "yearly returns on a whole equity market", "(?<!on )equity|equities")
LOSS_RATIOS = KindOfSeries("loss-ratios", "yearly loss ratios of a line of insurance", "(loss|claims?) ?ratios?|ulr")
LARGE_CLAIMS = KindOfSeries("large-claims", "single large insurance claims", "claims?|incurred")
RIVER_FLOODS = KindOfSeries(
    "river-floods", "a river's highest flow in each year", "(peak|river|flood) flows?|discharge|amax"
)


def kind_for(history: History, model: str) -> KindOfSeries | None:
    """The kind that the history could be, going by its values, its dates and the model that is proposed."""
    may_be_yearly = history.is_yearly or history.dates is None
    if history.terms.compounding:
        return EQUITY_RETURNS if may_be_yearly and model in ("normal", "student-t") else None
    if history.terms.values != "losses" or history.is_banded:
        return None
    if model == "gpd":
        return LARGE_CLAIMS if history.are_events or history.dates is None else None
    if are_loss_ratios(history):
        return LOSS_RATIOS
    return RIVER_FLOODS if model == "gev" else None


def are_loss_ratios(history: History) -> bool:
    may_be_yearly = history.is_yearly or history.dates is None
    return may_be_yearly and history.terms.values == "losses" and LOSS_RATIOS.is_named_by(history)
