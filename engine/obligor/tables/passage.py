"""How an input's columns reach an output beside the results. Some formats need not decode them."""

from collections.abc import Collection, Generator, Iterator, Mapping
from typing import Any, Protocol

from obligor.tables.batch import Batch, Results, downloaded
from obligor_kernels.backend import Backend


class Streaming(Protocol):
    def stream(
        self, backend: Backend, names: Collection[str] | None = None
    ) -> Generator[Batch, None, None]: ...


class Passage:
    """A way from input to output that suits every format, as it decodes and encodes all columns."""

    def __init__(self, source: Streaming, kept: Mapping[str, str]) -> None:
        """Set up the passage.

        `kept` maps each input column that is kept to its name in the output.
        """
        self.source, self.kept = source, kept

    def stream(self, backend: Backend) -> Generator[Batch, None, None]:
        return self.source.stream(backend)

    def frames(self, batch: Batch, results: Results, backend: Backend) -> Iterator[Any]:
        """Yield what can be written once this batch has its results. Batches come in order."""
        results = results if batch.is_on_device else downloaded(results, backend)
        yield batch.extended_for_file(self.kept, results)
