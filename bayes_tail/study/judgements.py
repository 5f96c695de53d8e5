"""The study's tables `judgements` and `out_of_scope`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import StringConstraints, model_validator

from bayes_tail.core.errors import InputError, suggestion
from bayes_tail.core.schema import Keys
from bayes_tail.study.settings import StudyTable

Sentence = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Judgement(Keys):
    """Who made a choice, and why. With no `risk` it covers every risk and the total; an override, the total alone."""

    topic: Literal["framework", "family", "window", "threshold", "priors", "peers", "drift", "override", "other"]
    risk: str | None = None
    owner: Sentence
    reason: Sentence
    choice: str = ""  # for the topic "other"
    capital: float | None = None  # for the topic "override"

    @model_validator(mode="after")
    def _capital_only_to_override(self) -> Self:
        if (self.topic == "override") != (self.capital is not None):
            raise InputError('an override needs both topic = "override" and the capital that replaces the figure.')
        return self


class OutOfScope(Keys):
    name: Sentence
    reason: Sentence
    owner: str = ""


class Governance(Keys):
    judgements: tuple[Judgement, ...] = ()
    out_of_scope: tuple[OutOfScope, ...] = ()

    @classmethod
    def of(cls, given: StudyTable, risks: Collection[str], *, has_total: bool) -> Governance:
        governance = cls.parse(given)
        seen = set()
        for number, judgement in enumerate(governance.judgements, start=1):
            place, subject = f"judgements[{number}]", (judgement.topic, judgement.risk)
            if judgement.risk is not None and judgement.risk not in risks:
                raise InputError(f"{place}: there is no risk '{judgement.risk}'. {suggestion(judgement.risk, risks)}")
            if subject == ("override", None) and not has_total:
                raise InputError(f"{place}: the study has no total to override. Name the risk with the key risk.")
            if subject in seen and judgement.topic != "other":
                raise InputError(f"{place}: an earlier judgement has the same topic and risk. Merge the two.")
            seen.add(subject)
        return governance

    def about(self, topic: str, risk: str | None) -> Judgement | None:
        scopes = (risk,) if topic == "override" else (risk, None)
        return next((x for scope in scopes for x in self.judgements if (x.topic, x.risk) == (topic, scope)), None)
