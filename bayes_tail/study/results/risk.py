"""One risk's entry in the results."""

from __future__ import annotations

from dataclasses import replace

from pydantic import Field

from bayes_tail.capital.results.backtest import BacktestResult, ComparatorsResult
from bayes_tail.capital.results.calibration import CalibrationResult
from bayes_tail.capital.results.doubt import PriorDoubt
from bayes_tail.capital.results.robustness import RobustnessResult
from bayes_tail.capital.results.sensitivity import SensitivityResult
from bayes_tail.capital.results.statements import ComparisonRow, StatementResult, UncertaintyCost
from bayes_tail.capital.results.usefulness import Usefulness
from bayes_tail.core.errors import Notice
from bayes_tail.core.formatting import digits_to_resolve
from bayes_tail.core.records import Figure, Record, absent
from bayes_tail.data.terms import Terms
from bayes_tail.elicitation.results import AnswerRow
from bayes_tail.frequentist.results import EstimateResult, GoodnessOfFit
from bayes_tail.inference.results import CheckResult, DiagnosticsResult, ParameterSummary, TailExpectationResult
from bayes_tail.risks.peers.results import DriftResult, PeersResult
from bayes_tail.study.results.curves import Curves, SetCurves
from bayes_tail.study.results.dynamics import Dynamics
from bayes_tail.study.results.experts import ExpertResult, PoolResult, VariancePosterior
from bayes_tail.study.results.history import LossHistory
from bayes_tail.study.results.peers import RealRate
from bayes_tail.study.results.scenarios import ScenariosResult


class RowSetAside(Record):
    row: int
    reason: str


class DataSummary(Record):
    source: str
    first_date: str | None
    last_date: str | None
    set_aside: list[RowSetAside]


class VarianceComponent(VariancePosterior):
    weight: Figure


class ClosedForm(Record):
    """A conjugate posterior, and its predictive quantile."""

    variance: list[VarianceComponent]
    value: Figure
    capital: Figure


class PredictiveChecks(Record):
    prior: CheckResult | None
    posterior: CheckResult | None


class SetTailExpectation(Record):
    """The CTE of a robustness set's average, beyond R10, and that of each member, beyond its own figure."""

    average: TailExpectationResult
    members: dict[str, TailExpectationResult]


class RiskFit(Record):
    """What the fit and its assessment give."""

    model: str
    label: str
    n: int
    basis: str
    outcome: str
    outcomes_per_year: Figure
    values: str
    exposure: float
    unit: str
    data: DataSummary
    priors: dict[str, str]
    mle: EstimateResult | None
    posterior: dict[str, ParameterSummary]
    diagnostics: DiagnosticsResult
    headline: str
    statements: dict[str, StatementResult]
    exact: ClosedForm | None
    cte: TailExpectationResult
    predictive_checks: PredictiveChecks
    comparison: list[ComparisonRow] | None = absent()
    goodness_of_fit: GoodnessOfFit | None = absent()
    robustness: RobustnessResult | None = absent()
    uncertainty: UncertaintyCost | None = absent()
    curves: Curves | None = absent()
    set_curves: SetCurves | None = absent()
    set_cte: SetTailExpectation | None = absent()
    worst_possible: float | None = absent()
    usefulness: Usefulness | None = absent()
    outside_model: bool | None = absent()  # true if the model has no likelihood of ours, and its parameters are its own

    @property
    def terms(self) -> Terms:
        terms = Terms(self.values, self.exposure, self.unit)
        credible = self.statements.get("A7")
        if terms.compounding or credible is None or credible.lower is None or credible.upper is None:
            return terms
        return replace(terms, digits=digits_to_resolve(credible.upper, abs(credible.upper - credible.lower)))

    def says_little(self, capital: float | None) -> bool:
        """Whether this much capital lies too far beyond the record to be of use."""
        return self.usefulness is not None and capital is not None and capital > self.usefulness.capital

    def is_marked(self, code: str) -> bool:
        """Whether this statement is valid but says little."""
        return self.usefulness is not None and code in self.usefulness.says_little

    @property
    def credible_code(self) -> str:
        """That of the credible interval of the same colour as the headline."""
        return "R7" if self.headline.startswith("R") else "A7"

    @property
    def headline_statement(self) -> StatementResult:
        return self.statements[self.headline]

    @property
    def credible_statement(self) -> StatementResult:
        return self.statements[self.credible_code]


class AnalysisResults(Record):
    """What the analyses add. Each gives one of these, with only its own keys."""

    experts: dict[str, ExpertResult] = Field(default_factory=dict)
    prior_answers: list[AnswerRow] | None = absent()
    pool: PoolResult | None = absent()
    scenarios: ScenariosResult | None = absent()
    peers: PeersResult | None = absent()
    drift: DriftResult | None = absent()
    real_rate: RealRate | None = absent()
    history: LossHistory | None = absent()
    dynamics: Dynamics | None = absent()
    comparators: ComparatorsResult | None = absent()
    backtest: BacktestResult | None = absent()
    calibration: CalibrationResult | None = absent()
    sensitivity: SensitivityResult | None = absent()
    prior_doubt: PriorDoubt | None = absent()
    warnings: list[Notice] = Field(default_factory=list)


class RiskResult(AnalysisResults, RiskFit):
    """All that is stored of one risk."""
