"""What the models of extremes share in turning a raw history into what they fit."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from bayes_tail.core.errors import InputError, Notice
from bayes_tail.core.schema import checked
from bayes_tail.data.observations import Observations
from bayes_tail.numerics.backend import Array
from bayes_tail.risks.base import FileKey
from bayes_tail.risks.extremes.history.revaluation import Revaluation, Revalue, with_index_read
from bayes_tail.risks.families.covariates import TIME, Covariates, Design
from bayes_tail.risks.families.risk import FamilyRisk


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HistoryRisk(FamilyRisk):
    """`first_month` starts the accounting year. `revalue` brings old losses to one year's money."""

    first_month: Annotated[int, Field(ge=1, le=12)] = 1
    revalue: Revalue | None = None
    covariates: Covariates | None = None

    file_keys: ClassVar[Mapping[str, FileKey]] = {**FamilyRisk.file_keys, "revalue": FileKey(with_index_read)}

    @classmethod
    def companion_columns(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        revalue = keys.get("revalue")  # not checked yet, since its index may still be the name of a file
        column = dict(revalue).get("column") if isinstance(revalue, Mapping | Revalue) else None
        covariates = checked(Covariates | None, keys.get("covariates"), "covariates") or Covariates()
        names = [name for name in covariates.names if name != TIME] + [column, *super().companion_columns(keys)]
        return tuple(dict.fromkeys(name for name in names if isinstance(name, str)))

    @functools.cached_property
    def revaluation(self) -> Revaluation | None:
        if self.revalue is not None and self.terms.compounding:
            raise InputError(f"revalue: {self.values} are not amounts of money that an index can revalue. Remove it.")
        return None if self.revalue is None else Revaluation(self.revalue, self.data, self.first_month)

    @functools.cached_property
    def whole_series(self) -> Observations:
        series = super().whole_series
        return self.revaluation.applied_to(series) if self.revaluation else series

    @property
    def _revaluing(self) -> Callable[[Observations], Array] | None:
        return self.revaluation.factors if self.revaluation else None

    @property
    def loss_spread(self) -> float:
        """The size of the variation that the model describes."""
        return float(np.std(self.losses))

    @functools.cached_property
    def design(self) -> Design:
        if self.covariates is None or not self.covariates.names:
            return Design()
        if self.count < 2:
            raise InputError("covariates need data. Add data, or remove them.")
        return Design.of(self.covariates, self.series, self.loss_spread, self.first_month)

    def notices(self, level: float) -> list[Notice]:
        return super().notices(level) + self.design.notices
