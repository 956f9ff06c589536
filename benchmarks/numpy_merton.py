"""Merton's model in vectorised NumPy and SciPy, written for speed: the peer to beat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Floats = Any
TOLERANCE = 1e-7  # on the last step; Newton's method squares it


@dataclass
class ArrayMerton:
    xp: Any = np  # or CuPy
    ndtr: Callable[[Floats], Floats] = special.ndtr
    block: int = 16_384  # temporaries stay in the cache

    def solve(self, equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> Floats:
        """Return asset value, asset volatility, distance to default and one-year PD as rows."""
        return self._in_blocks(self._solve_block, equity, vol, debt, rate)

    def naive(self, equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> Floats:
        return self._in_blocks(self._naive_block, equity, vol, debt, rate)

    def _in_blocks(self, function, *columns: Floats) -> Floats:
        results = self.xp.empty((4, len(columns[0])))
        for start in range(0, len(columns[0]), self.block):
            block = slice(start, start + self.block)
            for row, values in enumerate(function(*(column[block] for column in columns))):
                results[row, block] = values
        return results

    def _naive_block(
        self, equity: Floats, vol: Floats, debt: Floats, rate: Floats
    ) -> tuple[Floats, ...]:
        assets = equity + debt
        asset_vol = (equity * vol + debt * (0.05 + 0.25 * vol)) / assets
        distance = (self.xp.log(assets / debt) + rate) / asset_vol - 0.5 * asset_vol
        return assets, asset_vol, distance, self.ndtr(-distance)

    def _solve_block(
        self, equity: Floats, vol: Floats, debt: Floats, rate: Floats
    ) -> tuple[Floats, ...]:
        """Solve the one equation in d2 by Newton's method, dropping rows as they converge."""
        strike = debt * self.xp.exp(-rate)
        all_e = equity / strike
        all_ve = vol * all_e
        s = all_ve / (1 + all_e)
        distance = self.xp.log1p(all_e) / s - 0.5 * s
        rows, d2, e, ve = self.xp.arange(len(s)), distance.copy(), all_e, all_ve
        for _ in range(100):
            claims = e + self.ndtr(d2)
            s = ve / claims
            d1 = d2 + s
            delta = self.ndtr(d1)
            h = self._density(d2) / claims
            slope = h - self._density(d1) / delta * (1 - s * h) - s * (1 - h * d1)
            residual = self.xp.log(claims / delta) - s * (d2 + 0.5 * s)
            # Plain Newton diverges for distressed firms.
            step = self.xp.clip(residual / self.xp.abs(slope), -1, 1)
            d2 = d2 + step
            distance[rows] = d2
            moving = self.xp.flatnonzero(self.xp.abs(step) > TOLERANCE)
            if not moving.size:
                break
            rows, d2, e, ve = rows[moving], d2[moving], e[moving], ve[moving]
        pd = self.ndtr(-distance)
        s = all_ve / (all_e + 1 - pd)
        return strike * self.xp.exp(s * (distance + 0.5 * s)), s, distance, pd

    def _density(self, x: Floats) -> Floats:
        return self.xp.exp(-0.5 * x * x) * 0.3989422804014327
