"""Merton's model on plain arrays."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obligor.errors import InputError
from obligor.market.outcomes import Outcome, merton_outcomes
from obligor.market.snapshot import MarketOptions, Method
from obligor.system.devices import Device, choose_backend
from obligor_kernels.backend import Array, Backend, is_device_array, on_host
from obligor_kernels.formulas.merton import Firm, Valuation
from obligor_kernels.merton import value_firms


@dataclass(frozen=True, eq=False)
class MertonResult:
    """What `merton` gives: arrays of the inputs' shape, with NaN for a firm that is not scored.

    They are on the inputs' device, unless `device` was "cpu".

    Attributes:
        asset_value: In the unit of `market_cap`.
        asset_vol: An annual fraction.
        distance_to_default: In standard deviations; infinite for a firm with no debt.
        pd: Over the horizon.

    Examples:
        >>> obligor.merton([3, -1], 0.8, 10, 0.05).status.tolist()
        ['ok', 'invalid_input']
    """

    asset_value: Array
    asset_vol: Array
    distance_to_default: Array
    pd: Array
    _codes: Array = field(repr=False)
    _outcomes: list[Outcome] = field(repr=False)

    @property
    def status(self) -> Any:
        """Return each firm's status, on the host.

        It is `ok`, `no_debt`, `missing_input`, `invalid_input` or `not_converged`.
        """
        return self._of_each_row([outcome.status for outcome in self._outcomes])

    @property
    def reason(self) -> Any:
        """Return each firm's faulty argument and what is wrong with it, or None, on the host."""
        return self._of_each_row([outcome.reason for outcome in self._outcomes])

    def _of_each_row(self, texts: list[Any]) -> Any:
        return np.array(texts, object)[on_host(self._codes)]


def merton(
    market_cap: Any,
    equity_vol: Any,
    default_point: Any,
    risk_free_rate: Any,
    horizon: Any = 1.0,
    *,
    method: Method = "solve",
    dividend_yield: Any = 0.0,
    drift: Any = None,
    equity_return: Any = None,
    device: Device = "auto",
    threads: int | None = None,
    out: MertonResult | None = None,
) -> MertonResult:
    """Solve Merton's model for listed firms.

    The figures are numbers, or NumPy or CuPy arrays, and broadcast. Rates and volatilities are
    annual fractions.

    Args:
        market_cap: The market value of equity.
        equity_vol: Its volatility.
        default_point: The debt, in the unit of `market_cap`.
        risk_free_rate: Continuously compounded. It is also the assets' drift, unless one is given.
        horizon: Years.
        method: "solve" both equations, or take Bharath and Shumway's "naive" short cut.
        dividend_yield: What the firm pays out, as a share of its assets.
        drift: The assets' expected return.
        equity_return: Last year's. Floored at the risk-free rate, it stands in for `drift`.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        out: An earlier result of this shape, whose arrays are overwritten. On millions of rows that
            saves up to a fifth of the time, which the system takes to clear fresh memory.

    Returns:
        The `MertonResult`.

    Examples:
        >>> firm = obligor.merton(3, equity_vol=0.8, default_point=10, risk_free_rate=0.05)
        >>> print(f"{firm.asset_value:.2f} {firm.asset_vol:.2%} {firm.pd:.2%}")
        12.40 21.23% 12.70%
    """
    if drift is not None and equity_return is not None:
        raise InputError("Give drift or equity_return, not both.")
    options = MarketOptions(method, None if equity_return is None else "equity")
    growth = next(x for x in (drift, equity_return, risk_free_rate) if x is not None)
    given = Firm(
        market_cap, equity_vol, default_point, 0.0, risk_free_rate, horizon, dividend_yield, growth
    )
    drift_name = "drift" if equity_return is None else "equity_return"
    names = Firm(
        *("market_cap", "equity_vol", "default_point", None, "risk_free_rate", "horizon"),
        *("dividend_yield", drift_name),
    )
    arrays = [_as_array(name, values) for name, values in zip(names, given, strict=True)]
    shape = _common_shape(names, arrays)
    on_device = any(map(is_device_array, arrays))
    backend = choose_backend("cuda" if on_device and device == "auto" else device, threads)
    firms = Firm(*(_flat(backend, array, shape) for array in arrays))
    reused = None if out is None else _reusable(out, shape, on_device and device != "cpu")
    is_direct = reused and is_device_array(reused.pd) == is_device_array(firms.equity)
    results = value_firms(
        backend, firms, options.settings, math.prod(shape), reused if is_direct else None
    )
    if reused and not is_direct:
        for array, result in zip(reused, results, strict=True):
            array[:] = backend.to_host(result)
        results = reused
    assets, vol, distance, pd, codes = (
        (result if on_device else on_host(result)).reshape(shape)[()] for result in results
    )
    return MertonResult(assets, vol, distance, pd, codes, merton_outcomes(names))


def _reusable(out: MertonResult, shape: tuple[int, ...], on_device: bool) -> Valuation:
    def fits(array: Array, dtype: type) -> bool:
        return (
            (array.shape, array.dtype, is_device_array(array)) == (shape, dtype, on_device)
            and array.flags.c_contiguous
            and (on_device or array.flags.writeable)
        )

    if isinstance(out, MertonResult):
        arrays = out.asset_value, out.asset_vol, out.distance_to_default, out.pd, out._codes
        if all(map(fits, arrays, [np.float64] * 4 + [np.uint8])):
            return Valuation(*(array.reshape(-1) for array in arrays))
    raise InputError(
        f"out must be an earlier result for arrays of the shape {shape}, on their device. Leave "
        "it out of the first call."
    )


def _as_array(name: str, values: Any) -> Array:
    if hasattr(values, "to_cupy"):  # a cuDF column
        from obligor.tables.gpu import as_cupy

        return as_cupy(values)
    if is_device_array(values):
        return values
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers ({error}).") from error


def _common_shape(names: Firm, arrays: list[Array]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = (f"{name} {a.shape}" for name, a in zip(names, arrays, strict=True) if a.shape)
        raise InputError(f"These shapes do not go together: {', '.join(shapes)}.") from None


def _flat(backend: Backend, array: Array, shape: tuple[int, ...]) -> Array:
    array = backend.asarray(array)
    if array.size != 1 and array.shape != shape:
        array = backend.xp.broadcast_to(array, shape)
    return array.reshape(-1)
