"""What a user can ask of the statements."""

from __future__ import annotations

from typing import Any

from bayes_tail.risks.base import Risk
from bayes_tail.schema import Keys


class StatementOptions(Keys):
    statement: str | None = None
    robustness: Any = None

    def check(self, risk: Risk) -> None:
        pass
