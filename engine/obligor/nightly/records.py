"""The shape of `manifest.json`. A key that is not required is absent from some older nights."""

from typing import NotRequired, TypedDict

from obligor.scoring.summary import Reason

Setting = str | float | bool | list[str] | list[int] | dict[str, object]
Settings = dict[str, Setting]  # the keys are options of the public functions; see config.py


class Fingerprint(TypedDict):
    path: str
    bytes: int
    sha256: str
    kept: NotRequired[str]  # the name of its copy beside the nights


class Check(TypedDict):
    check: str
    value: float | None  # None, and so no verdict, if the check needs an earlier night
    limit: float
    passed: bool | None


class Totals(TypedDict):
    rows: int
    ratings: list[int]  # the rows of each grade, and last those with no PD
    has_firms: bool
    loans: NotRequired[int]
    expected_loss: float  # like `loans` and `exposure`, only of performing firms that have a PD
    loss_in_default: NotRequired[float]
    exposure: float
    exposure_without_pd: float
    exposure_in_default: NotRequired[float]
    rows_without_ead_or_lgd: int
    rows_without_firm: NotRequired[int]


class Move(TypedDict):
    firm_id: str
    change: str | None
    pd_before: float | None
    pd: float | None
    rating_before: str | None
    rating: str | None
    expected_loss_change: float
    cause: NotRequired[str | None]
    causes: NotRequired[dict[str, float] | None]  # these add up to the move in PD
    loss_cause: NotRequired[str | None]
    loss_causes: NotRequired[dict[str, float]]  # these add up to the change in loss


class FirmByFirm(TypedDict, total=False):
    """The comparison by firm, which exists only if both nights have a `firm_id`."""

    changes: dict[str, int]
    migration: list[list[int]]
    expected_loss_change_from: dict[str, float]
    loss_walk: dict[str, float]
    largest_moves: list[Move]
    largest_loss_moves: list[Move]


class Comparison(FirmByFirm):
    tonight: Totals
    unit: str | None
    repeated_firms: int | None
    repeated_example: NotRequired[str | None]
    before: NotRequired[Totals]
    psi: NotRequired[float | None]
    expected_loss_change: NotRequired[float]


class Version(TypedDict):
    as_of: str
    revision: int


class Replacement(TypedDict):
    """The record of why one revision of a night was replaced by the next."""

    revision: int  # the one that was replaced
    by: str
    at: str
    reason: str | None
    files: list[str]  # those that are new, gone or different, in words
    settings: list[str]  # the keys that are set otherwise
    loss_before: float
    loss: float
    # This and `loss_walk` are absent if the old rows cannot be read.
    changes: NotRequired[dict[str, int]]
    loss_walk: NotRequired[dict[str, float]]


class WatchRecord(TypedDict):
    rules: dict[str, float]  # those that are on
    compared_with: dict[str, Version]  # under "month" and "year"
    firms: int
    entered: int
    left: int
    exposure: float
    expected_loss: float


class OverridesRecord(TypedDict):
    states: dict[str, int]  # how many overrides are in each state
    in_force: int
    exposure: float
    effect: float  # on the expected loss


class GroupsRecord(TypedDict):
    groups: int
    exposure: float  # the exposure of all firms, in a group or not
    largest: list[dict[str, str | float | None]]  # groups, by exposure
    concentrations: list[dict[str, str | float | None]]  # groups and single firms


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
    revision: NotRequired[int]  # from 1
    replacements: NotRequired[list[Replacement]]  # one for each earlier revision
    previous: str | None
    previous_revision: NotRequired[int | None]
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
    ceilings: NotRequired[list[float]]  # the highest PD of each grade, except default
    comparison: Comparison
    watch_list: NotRequired[WatchRecord]
    overrides: NotRequired[OverridesRecord]
    groups: NotRequired[GroupsRecord]
    # The provision's `ecl` and `exposure`. The file provision.json has the rest.
    provision: NotRequired[dict[str, float]]
    checks: list[Check]
    forced: bool
    notes: list[str]
