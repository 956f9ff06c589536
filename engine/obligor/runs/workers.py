"""Where jobs run: in this process, or on a Dask cluster. A job is a function of a backend."""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from obligor.devices import Device, choose_backend
from obligor.errors import ObligorError, required
from obligor_kernels.backend import Backend

Result = TypeVar("Result")
Job = Callable[[Backend], Result]

CONNECT_SECONDS, WORKER_SECONDS = 20, 120
JOBS_PER_THREAD = 3  # in flight; more would only pile up results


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

    def results(self, jobs: Sequence[Job[Result]]) -> Iterator[Result]:
        """In the order of the jobs. Dask runs a job again if its worker dies."""
        if self.client is None:
            backend = choose_backend(self.device, self.threads)
            yield from (job(backend) for job in jobs)
            return
        ahead, futures = JOBS_PER_THREAD * max(1, sum(self.client.nthreads().values())), []
        for job in jobs:
            key = f"obligor-{uuid.uuid4().hex}"
            futures.append(self.client.submit(_run, job, self.device, self.threads, key=key))
            if len(futures) > ahead:
                yield futures.pop(0).result()
        yield from (future.result() for future in futures)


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


def _run(job: Job[Result], device: Device, threads: int | None) -> Result:
    # A worker has its own threads, each with a job, so the kernels add none unless asked to.
    return job(choose_backend(device, threads or 1))


def _describe(device: Device, threads: int | None) -> str:
    return _run(lambda backend: backend.description, device, threads)
