"""Defaults over several years, of single firms and of a pool.

Here the thresholds and the losses of `Obligors` and `Knots` have a row for each year, and so do the
scales of `Paths`. Its factors have the sectors of the first year, then those of the second, and so
on. A firm has one uniform number for all years, and defaults in the first year in which its
cumulative PD on the path reaches that number. So one year alone has the draws of `defaults`.

`read(table, row, path)` gives a number, or a vector of them.
"""

from typing import Any

from obligor_kernels.formulas.defaults import GROUP, Obligors, Paths, conditional_pd, group_draws
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.formulas.primitives import Real, Whole, any_lane, formula, precise, sqrt


@formula
def _yearly_pd(
    read: Any, firms: Any, firm: int, sector: int, paths: Paths, path: int, year: int
) -> Real:
    """Return the PD of a firm or a knot that has reached the year."""
    factor = read(paths.factors, year * (len(paths.factors) // len(paths.scale)) + sector, path)
    scale = read(paths.scale, year, path)
    return conditional_pd(firms.threshold[year, firm], firms.loading[firm], scale, factor)


@formula
def follow_group(
    read: Any,
    record: Any,
    obligors: Obligors,
    group: int,
    paths: Paths,
    path: int,
    number: Whole,
    key: tuple[int, int],
    results: Any,
) -> None:
    """Call `record(results, obligors, firm, year, path, defaults)` wherever any lane defaults."""
    a, b, c, d = group_draws(obligors, group, number, key)
    for member in range(GROUP):
        draw = a if member == 0 else b if member == 1 else c if member == 2 else d
        firm, sector, so_far = GROUP * group + member, obligors.sector[group], draw - draw
        for year in range(len(paths.scale)):
            pd = _yearly_pd(read, obligors, firm, sector, paths, path, year)
            before, so_far = so_far, so_far + (pd - so_far * pd)
            defaults = (draw > before) & (draw <= so_far)
            if any_lane(defaults):
                record(results, obligors, firm, year, path, defaults)


@formula
def follow_knot(
    read: Any, record: Any, knots: Knots, knot: int, paths: Paths, path: int, results: Any
) -> Real:
    """Call `record(results, knots, knot, year, path, chance)` with each year's chance of default.

    Return the variance of the loss of the knot's borrowers over all years. It is exact if their
    losses all change alike over the years, and otherwise too low by less than the square of a PD.
    """
    so_far = squares = root = 0.0 * precise(read(paths.scale, 0, path))
    for year in range(len(paths.scale)):
        pd = precise(_yearly_pd(read, knots, knot, knots.sector[knot], paths, path, year))
        chance = pd - so_far * pd
        record(results, knots, knot, year, path, chance)
        squared = knots.squared_loss[year, knot] + 0.0 * chance
        so_far, squares, root = (
            so_far + chance,
            squares + chance * squared,
            root + chance * sqrt(squared),
        )
    return squares - root * root
