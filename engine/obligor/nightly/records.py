"""The shape of `manifest.json`. A key that is not required is absent from some older nights."""

from typing import NotRequired, TypedDict

from obligor.scoring.summary import Reason

Setting = str | float | bool | list[str] | list[int] | dict[str, object]
Settings = dict[str, Setting]  # the keys are options of the public functions; see config.py


class Fingerprint(TypedDict):
    path: str
    bytes: int
    sha256: str


class Check(TypedDict):
    check: str
    value: float | None  # None, and so no verdict, if the check needs an earlier night
    limit: float
    passed: bool | None


class Totals(TypedDict):
    rows: int
    ratings: list[int]  # the rows of each grade, and last those with no PD
    has_firms: bool
    expected_loss: float
    exposure: float
    exposure_without_pd: float
    exposure_in_default: NotRequired[float]
    rows_without_ead_or_lgd: int
    rows_without_firm: NotRequired[int]


class Move(TypedDict):
    firm_id: str
    change: str | None
    pd_before: float
    pd: float
    rating_before: str
    rating: str
    expected_loss_change: float
    places: NotRequired[list[int]]  # of its rows in both nights, until its causes are known
    cause: NotRequired[str | None]
    causes: NotRequired[dict[str, float] | None]


class FirmByFirm(TypedDict, total=False):
    """What two nights show if both have a `firm_id`."""

    changes: dict[str, int]
    migration: list[list[int]]
    expected_loss_change_from: dict[str, float]
    largest_moves: list[Move]


class Comparison(FirmByFirm):
    tonight: Totals
    unit: str | None
    repeated_firms: int | None
    repeated_example: NotRequired[str | None]
    before: NotRequired[Totals]
    psi: NotRequired[float | None]
    expected_loss_change: NotRequired[float]


class PartRecord(TypedDict):
    input: str
    rows: int
    device: str
    lacks: NotRequired[list[str]]  # the columns that only other parts have


class RowCounts(TypedDict):
    rows: int
    scored: int
    not_scored: int
    statuses: dict[str, int]
    pd_sources: dict[str, int]
    reasons: list[Reason]
    mean_pd: float | None


class Manifest(RowCounts):
    format: str
    format_version: int
    as_of: str
    previous: str | None
    started: str
    versions: dict[str, str]
    device: str
    method: str
    caution: NotRequired[str | None]
    odds_factor: NotRequired[float | None]
    settings: Settings
    layout: NotRequired[Settings]  # the reading options that the key `layout` stood for
    inputs: list[Fingerprint]
    files: list[Fingerprint]
    parts: list[PartRecord]
    parts_reused: int
    seconds: dict[str, float]
    fx: NotRequired[dict[str, float] | None]
    grades: list[str]
    comparison: Comparison
    checks: list[Check]
    forced: bool
    notes: list[str]
