"""How a book is to be scored."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from obligor.book.grade_buffer import GradeBuffer
from obligor.book.override_table import read_overrides
from obligor.book.overrides import Overrides
from obligor.columns.options import ReadOptions
from obligor.errors import InputError, check_choice
from obligor.market.snapshot import MarketOptions
from obligor.models.bound import checked_horizons
from obligor.models.file import read_model
from obligor.models.model import Model
from obligor.models.ratios import CHANGE
from obligor.models.scale import Scale, by_name, master_scale, read_scale

PdFrom = Literal["column", "merton", "model"]

LARGEST_FACTOR = 1e6


@dataclass(frozen=True, kw_only=True)
class BookOptions:
    market: MarketOptions = field(default_factory=MarketOptions)
    model: Model | None = None
    model_only: bool = False
    scale: Scale | None = None  # None: the model's, if there is one
    premium: bool = False
    horizons: tuple[int, ...] = (1,)
    base_rate: float | None = None  # which `anchoring` turns into the factor
    odds_factor: float = 1.0
    pd_from: PdFrom | None = None  # None lets the input and the model decide
    takes_pd_column: bool = False  # whether, with no `pd_from`, a `pd` column may stand in
    with_market: bool = True  # False leaves the market's columns unread
    with_all_accounts: bool = False  # True also reads the items that only events are booked to
    overrides: Overrides | None = None
    buffer: GradeBuffer | None = None  # of a night, on the scale `grading`

    @property
    def row_by_row(self) -> bool:
        """Return whether each row's PD needs no other row, so the input can be split anywhere."""
        return not (self.model and any(name.endswith(CHANGE) for name in self.model.features.names))

    @property
    def grading(self) -> Scale:
        """Return the rating scale for a command that always gives grades."""
        return self.scale or (self.model.scale if self.model else master_scale())

    @classmethod
    def of(
        cls,
        market: MarketOptions,
        reading: ReadOptions,
        *,
        model: Any = None,
        model_only: bool = False,
        scale: Any = None,
        premium: bool = False,
        horizons: Sequence[int] = (1,),
        base_rate: float | None = None,
        odds_factor: float | None = None,
        pd_from: PdFrom | None = None,
        takes_pd_column: bool = False,
        overrides: Any = None,
        as_of: Any = None,
    ) -> "BookOptions":
        """Return the options, checked, with the model, the scale and the overrides read."""
        model = None if model is None else read_model(model)
        _check_level(model, base_rate, odds_factor)
        options = cls(
            market=market,
            model=model,
            model_only=model_only or pd_from == "model",
            scale=None if scale is None else read_scale(scale, reading),
            premium=premium,
            horizons=_horizons_of(model, horizons),
            base_rate=base_rate,
            odds_factor=odds_factor or 1.0,
            pd_from=pd_from,
            takes_pd_column=takes_pd_column,
        )
        options._check_source()
        if overrides is None:
            return options
        grades = by_name(options.grading) if scale is None else scale
        return replace(options, overrides=read_overrides(overrides, reading, grades, as_of))

    def _check_source(self) -> None:
        check_choice("pd_from", self.pd_from or "model", get_args(PdFrom))
        if self.model_only and not self.model:
            raise InputError(
                f"{'--pd-from model' if self.pd_from else '--model-only'} needs a --model."
            )
        if self.pd_from == "merton" and self.model:
            raise InputError("--pd-from merton has no use for a model. Leave out --model.")
        changes_pds = self.model_only or self.base_rate or self.odds_factor != 1
        if self.pd_from == "column" and (changes_pds or len(self.horizons) > 1):
            raise InputError(
                "--pd-from column keeps the PDs as they are. Leave out --model-only, --base-rate, "
                "--odds-factor and --horizons."
            )


def _check_level(model: Model | None, base_rate: float | None, odds_factor: float | None) -> None:
    if base_rate is not None and odds_factor is not None:
        raise InputError("Give --base-rate or --odds-factor, not both.")
    if base_rate is not None and not 0 < base_rate < 1:
        raise InputError(f"--base-rate is a fraction such as 0.02, not {base_rate}.")
    if odds_factor is not None and not 1 / LARGEST_FACTOR <= odds_factor <= LARGEST_FACTOR:
        raise InputError(f"--odds-factor is a number above zero such as 1.5, not {odds_factor}.")
    if (base_rate or odds_factor) and not model:
        option = "--base-rate" if base_rate else "--odds-factor"
        raise InputError(f"{option} moves a model's PDs. Add --model reference, or your own.")


def _horizons_of(model: Model | None, horizons: Sequence[int]) -> tuple[int, ...]:
    if model and model.hybrid:
        years = model.hybrid.years
        limit = f"This model reaches up to {years}; for more, train it with --horizons."
        return checked_horizons(horizons, years, limit)
    limit = "More than 1 needs a hybrid, such as --model reference. Merton's PD has --horizon."
    return checked_horizons(horizons, 1, limit)
