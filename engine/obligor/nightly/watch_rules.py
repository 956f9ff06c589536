"""The rules by which a firm enters the watch list."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from obligor.errors import InputError
from obligor.models.scale import Scale
from obligor_kernels.cpu.backend import HOST

FEWEST_PEERS = 20  # a firm in a smaller sector is compared with the whole book
_RANGES = {
    "top_share": (0, 1, "a fraction from 0 to 1 (0.05 for 5%)"),
    "month_factor": (1, math.inf, "a factor above 1, such as 2"),
    "year_factor": (1, math.inf, "a factor above 1, such as 3"),
    "grades": (0, math.inf, "a number of grades, such as 3"),
    "min_pd": (0, 1, "a fraction from 0 to 1 (0.01 for 1%)"),
}


@dataclass(frozen=True, kw_only=True)
class WatchRules:
    """The keys under [watch]. A rule that is false is off."""

    top_share: float = 0.075
    month_factor: float = 2
    year_factor: float = 3
    grades: float = 3
    min_pd: float = 0.02  # no rule lists a firm with a lower PD

    def __post_init__(self) -> None:
        for key, value in self.in_use.items():
            low, high, allowed = _RANGES[key]
            if value is True or not low < value <= high or math.isinf(value):
                raise InputError(f"{key} under [watch] must be false or {allowed}, not {value}.")

    @property
    def in_use(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self).items() if value}

    @property
    def lists_any(self) -> bool:
        return bool(self.in_use.keys() - {"min_pd"})

    def reasons(
        self,
        pd: np.ndarray,
        peer_bar: np.ndarray,
        month_ago: np.ndarray,
        year_ago: np.ndarray,
        scale: Scale,
    ) -> dict[str, np.ndarray]:
        """Return each rule in words, with the firms that it lists. An unknown PD is NaN."""
        fall = scale.codes(HOST, pd).astype(int) - scale.codes(HOST, year_ago)
        rules = {
            f"among the riskiest {100 * self.top_share:g}% of its peers": (
                self.top_share,
                pd >= peer_bar,
            ),
            f"PD up at least {self.month_factor:g}-fold within a month": (
                self.month_factor,
                pd >= self.month_factor * month_ago,
            ),
            f"PD up at least {self.year_factor:g}-fold within a year": (
                self.year_factor,
                pd >= self.year_factor * year_ago,
            ),
            f"down {self.grades:g} or more grades within a year": (
                self.grades,
                fall >= self.grades,
            ),
        }
        may_enter = (pd >= self.min_pd) & (pd > 0) & (pd < 1)
        return {words: lists & may_enter for words, (is_on, lists) in rules.items() if is_on}

    def peer_bars(self, pd: np.ndarray, sector: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return, for each firm, the lowest PD that is in the riskiest `top_share` of its peers.

        `sizes` counts all performing firms of each sector, and its last entry counts those without
        a sector. Firms below `min_pd` may be left out of `pd`.
        """

        def bar(pds: np.ndarray, peers: int) -> float:
            places = math.ceil(round(self.top_share * peers, 9))
            return float(np.partition(pds, -places)[-places]) if 0 < places <= len(pds) else 0.0

        bars = np.full(len(sizes), bar(pd, sizes.sum()))
        by_sector = np.split(
            pd[np.argsort(sector)], np.bincount(sector, minlength=len(sizes)).cumsum()
        )
        for number in np.flatnonzero(sizes[:-1] >= FEWEST_PEERS):
            bars[number] = bar(by_sector[number], sizes[number])
        return bars[sector]
