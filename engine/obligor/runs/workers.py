"""Where jobs run: in this process, or on a Dask cluster. A job is a function of a backend."""

import contextlib
import itertools
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from obligor.devices import Device, choose_backend
from obligor.errors import ObligorError, required
from obligor_kernels.backend import Backend

Result = TypeVar("Result")
Job = Callable[[Backend], Result]

CONNECT_SECONDS, WORKER_SECONDS = 20, 120
JOBS_PER_THREAD = 3  # in flight; more would only pile up results
MOST_OVERLAP = 4  # each job holds about 200 MB


@dataclass
class Workers:
    device: Device
    threads: int | None
    client: Any = None

    @property
    def description(self) -> str:
        if self.client is None:
            return choose_backend(self.device, self.threads).description
        devices = self.client.run(_describe, self.device, self.threads)
        return f"Dask, {len(devices)} × ({'; '.join(sorted(set(devices.values())))})"

    @property
    def hosts(self) -> "Workers":
        """The same workers, for jobs that have no use for a GPU."""
        return replace(self, device="cpu")

    def results(self, jobs: Sequence[Job[Result]], overlap: bool = False) -> Iterator[Result]:
        """In the order of the jobs. Dask runs a job again if its worker dies.

        With `overlap` this process runs a few at once, for jobs that cannot fill the cores alone.
        """
        if self.client is not None:
            threads = max(1, sum(self.client.nthreads().values()))
            return _in_order(map(self._submit, jobs), JOBS_PER_THREAD * threads)
        backend = choose_backend(self.device, self.threads)
        threads = min(backend.threads, len(jobs), MOST_OVERLAP) if overlap else 1
        return (
            _on_threads(jobs, backend, threads) if threads > 1 else (job(backend) for job in jobs)
        )

    def _submit(self, job: Job[Result]) -> Any:
        key = f"obligor-{uuid.uuid4().hex}"
        return self.client.submit(_run, job, self.device, self.threads, key=key)


@contextlib.contextmanager
def connect(scheduler: str | None, device: Device, threads: int | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Workers(device, threads)
        return
    distributed = required("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ObligorError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one, "
            "or leave out --scheduler."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, WORKER_SECONDS)
            yield Workers(device, threads, client)
        except (TimeoutError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise ObligorError(
                f"The Dask cluster failed: {error}. See its logs, and run again."
            ) from error


def _in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    """The results of `futures`, each of which is submitted when it is drawn."""
    waiting = deque(itertools.islice(futures, ahead))
    while waiting:
        result = waiting.popleft().result()
        waiting.extend(itertools.islice(futures, 1))
        yield result


def _on_threads(jobs: Sequence[Job[Result]], backend: Backend, threads: int) -> Iterator[Result]:
    pool, patient = ThreadPoolExecutor(threads, "obligor-job"), True
    try:
        yield from _in_order((pool.submit(job, backend) for job in jobs), JOBS_PER_THREAD * threads)
    except (KeyboardInterrupt, SystemExit):
        patient = False  # the interpreter's exit stops the jobs at their next batch
        raise
    finally:
        pool.shutdown(wait=patient, cancel_futures=True)


def _run(job: Job[Result], device: Device, threads: int | None) -> Result:
    # A worker has its own threads, each with a job, so the kernels add none unless asked to.
    return job(choose_backend(device, threads or 1))


def _describe(device: Device, threads: int | None) -> str:
    return _run(lambda backend: backend.description, device, threads)
