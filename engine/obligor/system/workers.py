"""Where jobs run: in this process, or on a Dask cluster. A job is a function of a backend."""

import contextlib
import copy
import itertools
import operator
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

from obligor.errors import InputError, ObligorError, machine_failures, required
from obligor.passwords import has_password
from obligor.system.devices import Device, choose_backend
from obligor.system.threads import thread_pool
from obligor.versions import __version__, versions
from obligor.words import counted
from obligor_kernels.backend import Backend

Result = TypeVar("Result")
Job = Callable[[Backend], Result]

CONNECT_SECONDS, WORKER_SECONDS = 20, 120
JOBS_PER_THREAD = 3  # in flight; more would only pile up results
MOST_OVERLAP = 4  # each job holds about 200 MB


class _Done(NamedTuple):
    """What a Dask worker sends back."""

    result: Any
    device: str
    versions: dict[str, str]


@dataclass
class Workers:
    device: Device
    threads: int | None
    client: Any = None
    _used: dict[str, dict[str, str]] = field(default_factory=dict)  # each remote device's versions

    @property
    def description(self) -> str:
        """Return a description of the devices that have done the work so far."""
        if self.client is None:
            return self.backend.description
        with _cluster_failures():
            cluster = f"Dask, {counted(len(self._threads_by_worker()), 'worker')}"
        return f"{cluster} ({'; '.join(sorted(self._used))})" if self._used else cluster

    @property
    def versions(self) -> dict[str, str]:
        """Return the package versions, preferring the workers' where they differ from ours."""
        return reduce(operator.or_, self._used.values(), versions())

    @property
    def backend(self) -> Backend:
        """Return the backend of this process."""
        return choose_backend(self.device, self.threads)

    @property
    def here(self) -> "Workers":
        """Return this process as the only worker, for work on what is in its memory."""
        return Workers(self.device, self.threads)

    @property
    def hosts(self) -> "Workers":
        """Return the same workers, for jobs that have no use for a GPU."""
        return Workers("cpu", self.threads, self.client)

    def results(self, jobs: Sequence[Job[Result]], overlap: bool = False) -> Iterator[Result]:
        """Yield the results in the order of the jobs. Dask runs a job again if its worker dies.

        With `overlap` this process runs a few at once, for jobs that cannot fill the cores alone.
        """
        if self.client is not None:
            return self._from_cluster(jobs)
        backend = self.backend
        threads = min(backend.threads, len(jobs), MOST_OVERLAP) if overlap else 1
        if threads > 1:
            return _on_threads(jobs, backend.shared_by(threads), threads)
        return (job(backend) for job in jobs)

    def share(self, value: Any) -> Any:
        """Return a handle on something large, for `results_on`. A cluster gets it once."""
        if self.client is None:
            return value
        with _cluster_failures():  # as a task, which Dask can repeat if its worker dies
            return self.client.submit(partial(_same, value), key=f"obligor-{uuid.uuid4().hex}")

    def results_on(
        self, shared: Any, jobs: Sequence[Callable[[Any, Backend], Result]]
    ) -> Iterator[Result]:
        """Return the `results` of jobs that each take `shared` as their first argument."""
        if self.client is None:
            return self.results([partial(job, shared) for job in jobs])
        return self._from_cluster(jobs, shared)

    def _from_cluster(
        self, jobs: Sequence[Callable[..., Result]], *shared: Any
    ) -> Iterator[Result]:
        with _cluster_failures():
            ahead = JOBS_PER_THREAD * max(1, sum(self._threads_by_worker().values()))
            yield from map(
                self._receive, _in_order((self._submit(job, *shared) for job in jobs), ahead)
            )

    def _threads_by_worker(self) -> dict[str, int]:
        if self.client.status != "running":
            raise ConnectionError("the scheduler is gone")
        return dict(self.client.nthreads())

    def _submit(self, job: Callable[..., Any], *shared: Any) -> Any:
        key = f"obligor-{uuid.uuid4().hex}"
        return self.client.submit(
            _run, job, self.device, self.threads, __version__, *shared, key=key
        )

    def _receive(self, done: _Done) -> Any:
        self._used[done.device] = done.versions
        return done.result


@contextlib.contextmanager
def connect(scheduler: str | None, device: Device, threads: int | None) -> Iterator[Workers]:
    if scheduler and has_password(scheduler):
        raise InputError("A scheduler's address is tcp://HOST:PORT, with no user or password.")
    if scheduler is None:
        yield Workers(device, threads)
        return
    distributed = required("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ObligorError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one, or leave out "
            "--scheduler."
        ) from error
    with client:
        with _cluster_failures():
            client.wait_for_workers(1, WORKER_SECONDS)
        yield Workers(device, threads, client)


@contextlib.contextmanager
def _cluster_failures() -> Iterator[None]:
    """Report a failure of the cluster as such.

    Some of Dask's errors are an `OSError`, which would look like a fault of the output.
    """
    import distributed
    from distributed.comm.core import CommClosedError

    closed = getattr(distributed.client, "ClosedClientError", CommClosedError)  # not in 2025.1
    lost = TimeoutError, ConnectionError, CommClosedError, closed
    try:
        yield
    except (*lost, distributed.KilledWorker, distributed.CancelledError, OSError) as error:
        if isinstance(error, OSError) and error.errno and not isinstance(error, lost):
            raise  # a worker's own, such as a full disk
        raise ObligorError(
            f"The Dask cluster failed: {error}. See its logs, and run again."
        ) from error


def _same(value: Any) -> Any:
    return value


def _in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    """Yield the results of `futures`, each of which is submitted when it is drawn."""
    waiting = deque(itertools.islice(futures, ahead))
    while waiting:
        result = waiting.popleft().result()
        waiting.extend(itertools.islice(futures, 1))
        yield result


def _on_threads(jobs: Sequence[Job[Result]], backend: Backend, threads: int) -> Iterator[Result]:
    pool, patient = thread_pool(threads, "job"), True
    try:
        yield from _in_order((pool.submit(job, backend) for job in jobs), JOBS_PER_THREAD * threads)
    except (KeyboardInterrupt, SystemExit):
        patient = False  # the interpreter's exit stops the jobs at their next batch
        raise
    finally:
        pool.shutdown(wait=patient, cancel_futures=True)


def _run(
    job: Callable[..., Any], device: Device, threads: int | None, version: str, *shared: Any
) -> _Done:
    if version != __version__:
        raise ObligorError(
            f"A Dask worker has Obligor {__version__}, and this command has {version}. "
            "Install the same version throughout."
        )
    try:
        # A worker has its own threads, each with a job, so the kernels add none unless asked to.
        backend = choose_backend(device, threads or 1)
        with machine_failures():
            return _Done(job(*shared, backend), backend.description, versions())
    except ObligorError as error:
        failure: Exception = copy.copy(error)
    except MemoryError as error:
        failure = MemoryError(str(error))
    raise failure  # without its causes, whose classes a client that lacks CuPy cannot load
