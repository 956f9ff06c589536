# `make reference` writes this file from the code.
# ruff: noqa: I001

from collections.abc import Mapping
from collections.abc import Sequence
from obligor.api.calibrate import MoneyUnit
from obligor.api.files import FileOutput
from obligor.api.files import FolderOutput
from obligor.api.files import TableOutput
from obligor.api.simulate import Contributor
from obligor.book.options import PdFrom
from obligor.columns.options import Reading
from obligor.market.snapshot import Drift
from obligor.market.snapshot import Method
from obligor.market.windows import Estimator
from obligor.market.windows import Every
from obligor.market.windows import SeriesDrift
from obligor.models.model import Model
from obligor.scenarios.files import ScenarioSource
from obligor.simulation.simulation import Copula
from obligor.stress_testing.result import Grouping
from obligor.system.devices import Device
from obligor.system.paths import PathLike
from obligor.system.progress import Progress
from obligor.tables.protocols import Readable
import datetime

class CalibrateKeywords(Reading, total=False):
    balance: Readable | None
    rates: Readable | None
    rate: float | None
    fx: Mapping[str, float] | Readable | None
    model: Model | PathLike | None
    horizons: Sequence[int]
    base_rate: float | None
    odds_factor: float | None
    overrides: Readable | None
    scale: Readable | None
    with_accounts: bool
    method: Estimator
    drift: SeriesDrift
    horizon: float
    window: int
    every: Every | None
    as_of: str | datetime.date | None
    min_days: int
    lag: int
    long_debt_weight: float
    money_unit: MoneyUnit | None
    keep_jumps: bool
    debt_jumps: bool
    strict: bool
    report: FileOutput | None
    device: Device
    threads: int | None

class ExplainKeywords(Reading, total=False):
    target: str | None
    rate: float | None
    model_only: bool
    base_rate: float | None
    odds_factor: float | None
    overrides: Readable | None
    as_of: str | datetime.date | None
    method: Method
    drift: Drift | None
    horizon: float | None
    long_debt_weight: float
    what_if: Mapping[str, float] | None
    scale: Readable | None
    samples: int
    axes: Sequence[str]
    tables: FolderOutput | None
    keep: Sequence[str] | None
    seed: int
    report: FileOutput | None
    device: Device
    threads: int | None
    progress: Progress | None

class ScoreKeywords(Reading, total=False):
    model: Model | PathLike | None
    model_only: bool
    pd_from: PdFrom | None
    horizons: Sequence[int]
    base_rate: float | None
    odds_factor: float | None
    overrides: Readable | None
    as_of: str | datetime.date | None
    scale: Readable | None
    premium: bool
    method: Method
    drift: Drift | None
    horizon: float | None
    rate: float | None
    long_debt_weight: float
    keep: Sequence[str] | None
    strict: bool
    device: Device
    threads: int | None
    progress: Progress | None

class SimulateKeywords(Reading, total=False):
    paths: int
    levels: Sequence[float]
    years: int | None
    persistence: float
    correlation: float | None
    sector_correlation: float | Readable
    copula: Copula
    degrees: float
    importance: bool
    pool: bool
    group_defaults: bool
    lgd: float | None
    exposures: Readable | None
    fx: Mapping[str, float] | Readable | None
    by: Contributor
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None
    macro: PathLike | None
    downturn_lgd: bool
    sensitivities: Mapping[str, float] | None
    model: Model | PathLike | None
    model_only: bool
    pd_from: PdFrom | None
    base_rate: float | None
    odds_factor: float | None
    overrides: Readable | None
    as_of: str | datetime.date | None
    method: Method
    drift: Drift | None
    rate: float | None
    long_debt_weight: float
    keep: Sequence[str] | None
    seed: int
    report: FileOutput | None
    scheduler: str | None
    device: Device
    threads: int | None
    progress: Progress | None

class StressKeywords(Reading, total=False):
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None
    exposures: Readable | None
    fx: Mapping[str, float] | Readable | None
    macro: PathLike | None
    weights: Mapping[str, float] | None
    lifetime: bool
    discount_rate: float | None
    downturn_lgd: bool
    by: Grouping | None
    detail: TableOutput | None
    sensitivities: Mapping[str, float] | None
    model: Model | PathLike | None
    model_only: bool
    pd_from: PdFrom | None
    base_rate: float | None
    odds_factor: float | None
    overrides: Readable | None
    scale: Readable | None
    lgd: float | None
    pd_floor: float
    method: Method
    drift: Drift | None
    rate: float | None
    long_debt_weight: float
    as_of: str | datetime.date | None
    report: FileOutput | None
    scheduler: str | None
    device: Device
    threads: int | None
    progress: Progress | None
