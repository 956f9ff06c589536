"""Trees on a CPU: a vector of rows walks down each tree together."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, lane_numbers
from obligor_kernels.cpu.memory import repeat
from obligor_kernels.formulas.primitives import at_most
from obligor_kernels.formulas.trees import Forest, forest_sum


def fill_tree_sums(backend: CpuBackend, forest: Forest, cells: Array, sums: Array) -> None:
    backend.run(_walk, sums.size, 32 * DOUBLES, forest, cells, sums)


@cpu_loop
def _walk(start: int, stop: int, forest: Forest, cells: Array, sums: Array) -> None:
    for first in range(start, stop, DOUBLES):
        rows = at_most(lane_numbers(repeat(0, DOUBLES)) + first, sums.size - 1)
        write_rows(sums, first, forest_sum(forest, cells, sums.size, rows))
