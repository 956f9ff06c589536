"""How a book is to be scored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from obligor.errors import InputError
from obligor.market.snapshot import MarketOptions
from obligor.models.bound import checked_horizons
from obligor.models.file import read_model
from obligor.models.model import Model
from obligor.models.ratios import CHANGE
from obligor.models.scale import Scale, read_scale
from obligor.tables.options import FormatOptions

LARGEST_FACTOR = 1e6


@dataclass(frozen=True)
class BookOptions:
    market: MarketOptions = field(default_factory=MarketOptions)
    model: Model | None = None
    model_only: bool = False
    scale: Scale | None = None  # None: the model's, if there is one
    premium: bool = False
    horizons: tuple[int, ...] = (1,)
    base_rate: float | None = None  # which `anchoring` turns into the factor
    odds_factor: float = 1.0

    @property
    def row_by_row(self) -> bool:
        """Whether a row's PD needs no other row, so that the input can be cut anywhere."""
        return not (self.model and any(name.endswith(CHANGE) for name in self.model.features.names))

    @classmethod
    def of(
        cls,
        market: MarketOptions,
        reading: FormatOptions,
        *,
        model: Any = None,
        model_only: bool = False,
        scale: Any = None,
        premium: bool = False,
        horizons: Sequence[int] = (1,),
        base_rate: float | None = None,
        odds_factor: float | None = None,
    ) -> "BookOptions":
        """Checked, and with the model and the scale read from their files."""
        model = None if model is None else read_model(model)
        _check_level(model, base_rate, odds_factor)
        return cls(
            market,
            model,
            model_only,
            None if scale is None else read_scale(scale, reading),
            premium,
            _horizons_of(model, horizons),
            base_rate,
            odds_factor or 1.0,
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
