"""Trees on a GPU, a thread a row."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.trees import Forest, forest_sum


def fill_tree_sums(backend: CudaBackend, forest: Forest, cells: Array, sums: Array) -> None:
    backend.launch_rows(_walk, sums.size, forest, cells, sums)


@kernel
def _walk(forest: Forest, cells: Array, sums: Array) -> None:
    for row in range(cuda.grid(1), sums.size, cuda.gridsize(1)):
        sums[row] = forest_sum(forest, cells, sums.size, row)
