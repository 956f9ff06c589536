"""The systematic side of a simulated year: sector factors, the t copula's scale, and tilting."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.tables.opening import open_source
from obligor.tables.values.names import UNKNOWN, loose, positions
from obligor.words import suggestion
from obligor_kernels.formulas.defaults import Paths

BLOCK = 1 << 12  # paths whose factors come from one counter of the generator
FACTORS, POOL = 0, 1  # the generator's streams
KEPT_BYTES = 1 << 27  # for caching the first blocks, which each measure's contributions need again

Block = tuple[np.ndarray, np.ndarray, np.ndarray]  # the scales, the factors and the weights


@dataclass(frozen=True)
class FactorModel:
    """The systematic factors of a simulation, and how they are drawn on each path.

    With importance sampling, a path comes from the true or from a tilted distribution, with even
    odds. Its weight then never exceeds 2, so the body of the distribution stays well estimated.
    """

    root: np.ndarray  # the sectors' factors are this times independent normals
    degrees: float | None  # the t copula's degrees of freedom; None for the Gaussian copula
    seed: int
    tilt: np.ndarray | None = None  # the tilted mean of the normals
    years: int = 0  # for a simulation by year; its `root` then comes from `over_years`
    _kept: dict[int, Block] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model without its cached blocks, which are quicker to redraw than to send."""
        return FactorModel, (self.root, self.degrees, self.seed, self.tilt, self.years)

    def over_years(self, years: int, persistence: float) -> "FactorModel":
        """Return the model whose factors follow Z(t) = θ Z(t − 1) + √(1 − θ²) ε(t)."""
        lags = np.subtract.outer(np.arange(years), np.arange(years))
        in_time = np.tril(float(persistence) ** abs(lags))
        in_time[:, 1:] *= np.sqrt(1 - persistence**2)
        return replace(self, root=np.kron(in_time, self.root), years=years)

    @property
    def has_sectors(self) -> bool:
        """Return whether the sectors have factors of their own."""
        return self.root.shape[1] > max(self.years, 1)

    @property
    def tilts_scale(self) -> bool:
        """Return whether importance sampling also tilts the t copula's χ² scale.

        It does so only for one year, because over several years no single year's χ² decides the
        tail.
        """
        return bool(self.degrees) and self.years <= 1

    def coefficients(
        self, pd: np.ndarray, correlation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the thresholds and the loadings of the kernels, in units of a firm's own risk."""
        own = np.sqrt(1 - correlation)
        return self._thresholds(pd) / own, np.sqrt(correlation) / own

    def _thresholds(self, pd: np.ndarray) -> np.ndarray:
        if self.degrees is None:
            return special.ndtri(pd)
        return np.select(
            [pd == 0, pd == 1], [-np.inf, np.inf], special.stdtrit(self.degrees, pd.clip(1e-30, 1))
        )

    def draw(self, numbers: np.ndarray) -> tuple[Paths, np.ndarray]:
        """Return the paths with these `numbers`, which must be ascending, and their weights."""
        blocks, places = np.divmod(numbers, BLOCK)
        parts = [
            [values[..., places[blocks == block]] for values in self._block(block)]
            for block in np.unique(blocks).tolist()
        ]
        scale, factors, weights = (
            np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)
        )
        return Paths(numbers, scale, factors), weights

    def pool_normals(self, numbers: np.ndarray) -> np.ndarray:
        """Return the pool's own draw on each of these paths."""
        blocks, order = np.unique(numbers // BLOCK, return_inverse=True)
        normals = [self._random(POOL, block).standard_normal(BLOCK) for block in blocks.tolist()]
        return np.array(normals)[order, numbers % BLOCK]

    def _random(self, stream: int, block: int) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(key=self.seed, counter=[0, 0, stream, block]))

    def _block(self, block: int) -> Block:
        drawn = self._kept.get(block) or self._drawn_block(block)
        if (block + 1) * sum(values.nbytes for values in drawn) <= KEPT_BYTES:
            self._kept[block] = drawn
        return drawn

    def _drawn_block(self, block: int) -> Block:
        random = self._random(FACTORS, block)
        normals = random.standard_normal((self.root.shape[1], BLOCK))
        shape = (self.years, BLOCK) if self.years else (BLOCK,)
        variance = (
            random.chisquare(self.degrees, shape) / self.degrees if self.degrees else np.ones(shape)
        )
        weights = np.ones(BLOCK)
        if self.tilt is not None:
            tilted = random.random(BLOCK) < 0.5
            normals += np.outer(self.tilt, tilted)
            log_ratio = self.tilt @ normals - self.tilt @ self.tilt / 2
            if self.tilts_scale:  # a small χ² moves all thresholds toward zero, so it is tilted too
                assert self.degrees
                # The χ² scale's lowest decile.
                shrink = 2 * special.gammaincinv(self.degrees / 2, 0.1) / self.degrees
                variance *= np.where(tilted, shrink, 1)
                log_ratio -= (
                    self.degrees / 2 * (np.log(shrink) + variance.ravel() * (1 / shrink - 1))
                )
            weights = 2 * special.expit(-log_ratio)
        return np.sqrt(variance).clip(1e-30), self.root @ normals, weights


def correlation_root(sectors: Sequence[str], given: Any, options: ReadOptions) -> np.ndarray:
    """Return a root of the sectors' correlations, from one number for all pairs or a table."""
    if isinstance(given, int | float):
        if not -1 <= given <= 1:
            raise InputError(f"--sector-correlation must lie from -1 to 1, not {given}.")
        matrix = np.full((len(sectors),) * 2, float(given))
        np.fill_diagonal(matrix, 1)
    else:
        matrix = _read_matrix(sectors, open_source(given, options.for_side("sector_correlation")))
    values, vectors = _checked_eigenvalues(matrix)
    kept = values > 1e-10
    root = vectors[:, kept] * np.sqrt(values[kept])
    # The symmetric root is unique, so a seed gives the same paths with any linear algebra library.
    return np.ones((len(sectors), 1)) if (matrix == 1).all() else root @ vectors[:, kept].T


def _checked_eigenvalues(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-8:
        raise InputError(
            "The sector correlations are not positive semi-definite (an eigenvalue is "
            f"{values[0]:.3g}), so no factors can have them. Shrink them toward their mean."
        )
    return values, vectors


def _read_matrix(sectors: Sequence[str], source: Source) -> np.ndarray:
    columns, batch = source.columns, source.whole()
    rows = columns.texts(batch, columns.names[0]).to_pylist()
    across = {loose(columns.written.get(name, name)): name for name in columns.names[1:]}
    if None in rows or sorted(map(loose, rows)) != sorted(across) or not rows:
        raise InputError(
            f"{source.label} must have the sectors in its first column, and a column for each."
        )
    matrix = np.array([batch.numbers(across[loose(sector)]) for sector in rows])
    if not (
        np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1) and abs(matrix).max() <= 1
    ):
        raise InputError(
            f"{source.label} must be symmetric, with 1 on the diagonal and nothing beyond ±1."
        )
    _checked_eigenvalues(matrix)
    chosen, _ = positions(pa.array(sectors, pa.string()), rows)
    if (chosen == UNKNOWN).any():
        sector = sectors[int(chosen.argmin())]
        raise InputError(
            f"{source.label} lacks the sector {sector!r}.{suggestion(sector, rows)} Add it."
        )
    return matrix[np.ix_(chosen, chosen)]
