"""Running tasks on a Dask cluster whose workers see the same files as this process."""

import asyncio
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from bids_clustcorr._errors import AppError, MissingInputError, UnavailableError, UsageError
from bids_clustcorr._scheduling.resources import BASELINE_BYTES, MB, Resources
from bids_clustcorr._scheduling.workers import Task, attempt, run_alone, threads_that_fit
from bids_clustcorr._version import __version__

if TYPE_CHECKING:
    from distributed import Client
logger = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_POLL_SECONDS = 5
_WAIT_FOR_WORKERS = "5 minutes"  # unless Dask's own setting gives a time
_WAIT_SETTING = "distributed.scheduler.no-workers-timeout"
_FATAL_SHARE = 0.95  # of its memory limit, at which Dask kills a worker
_SAME_VERSION = "Dask's workers need the same version of bids-clustcorr as this command."


@dataclass(frozen=True)
class DaskScheduler:
    client: "Client"
    resources: Resources

    def run(self, waiting: deque[Task]) -> Iterator[tuple[Task, Any]]:
        """Yield each task with its result. Dask gives the tasks of a lost worker to another."""
        running: dict[object, Task] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        n_ended = 0
        while waiting or running:
            while waiting:
                task = waiting.popleft()
                threads = threads_that_fit(task, self.resources.threads, self.resources.memory - BASELINE_BYTES)
                call = pickle.dumps(_Call(task, threads))
                # Later tasks follow from finished ones, and go first.
                future = self.client.submit(pickle.loads, call, pure=False, priority=n_ended)
                running[future] = task
                future.add_done_callback(ended.put)
            future = self._while_workers_last(ended.get)
            n_ended += 1
            task = running.pop(future)
            result = self._result_of(future, task)
            future.release()  # or the loss of its worker would have it done again
            yield task, result

    def _result_of(self, future: Any, task: Task) -> Any:
        from distributed import KilledWorker
        from distributed.scheduler import NoValidWorkerError, NoWorkerError

        try:
            error, result = pickle.loads(self._while_workers_last(future.result))
        except KilledWorker:
            died = UnavailableError("Every worker that took it died.", "The usual cause is too little memory.")
            return task.lost(died)
        except (NoWorkerError, NoValidWorkerError) as timed_out:  # the scheduler's own limit came first
            raise _lost_workers(timed_out.timeout) from timed_out
        except AppError:
            raise
        except (CancelledError, asyncio.CancelledError, OSError) as lost:
            raise _lost_scheduler() from lost
        except (ImportError, AttributeError) as missing:
            raise UsageError(f"{_SAME_VERSION} A worker says: {missing}.") from missing
        if error:
            raise error
        return result

    def _while_workers_last(self, get: Callable[..., Any]) -> Any:
        """Wait for a value. If all workers have gone, say so, and wait only a limited time for new ones."""
        from dask import config
        from dask.utils import parse_timedelta

        seconds = parse_timedelta(config.get(_WAIT_SETTING, None) or _WAIT_FOR_WORKERS)
        deadline = None
        while True:
            with suppress(Empty, TimeoutError):
                return get(timeout=_POLL_SECONDS)
            if self.client.nthreads():
                deadline = None
            elif deadline is None:
                logger.warning(f"All of Dask's workers have gone. Waiting {seconds:g} s for new ones.")
                deadline = time.monotonic() + seconds
            elif time.monotonic() > deadline:
                raise _lost_workers(seconds)


def _lost_workers(seconds: float) -> MissingInputError:
    return MissingInputError(
        f"All of Dask's workers have gone, and no new one came within {seconds:g} s.",
        f"Finished results are kept. Start workers, and run the same command again to go on. Dask's setting "
        f"{_WAIT_SETTING} changes how long to wait.",
    )


def _lost_scheduler() -> MissingInputError:
    return MissingInputError(
        "The connection to Dask's scheduler was lost.",
        "Finished results are kept. Start the scheduler, and run the same command again to go on.",
    )


@dataclass(frozen=True)
class _Call:
    """Unpickling this does the task. Dask's scheduler sees only bytes, so that it does not need this package."""

    task: Task
    threads: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, (self.task, self.threads, __version__)


@contextmanager
def connect(address: str, nprocs: int | None, mem_mb: int | None) -> Iterator[DaskScheduler]:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs Dask, here and on the workers.",
            'Install the extra bids-clustcorr[dask]. In a clone, that is pip install ".[dask]".',
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"--scheduler {address} is not an address like tcp://HOST:PORT ({error}).") from error
    except OSError as error:
        raise MissingInputError(f"No Dask scheduler answers at {address} ({error}).") from error
    # A client that loses its scheduler logs each try to reconnect as a traceback. Our own message says it all.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.batched").setLevel(logging.CRITICAL)
    with client:
        try:
            yield DaskScheduler(client, _worker_resources(client, nprocs, mem_mb))
        except AppError:
            raise
        except Exception as error:  # a client without a scheduler fails in many ways
            if client.status == "running":
                raise
            raise _lost_scheduler() from error


def _worker_resources(client: "Client", nprocs: int | None, mem_mb: int | None) -> Resources:
    """What one task may use on a worker: by default one thread, and the least memory that a thread has."""
    if not client.nthreads():
        logger.warning("The scheduler has no workers yet. Waiting for one.")
        client.wait_for_workers(1)
    workers = client.sync(client.scheduler.identity)["workers"].values()  # type: ignore[union-attr]
    limits = []
    for worker in workers:
        if worker["memory_limit"]:
            limits.append(int(_FATAL_SHARE * worker["memory_limit"]) // worker["nthreads"])
    return Resources.granted(nprocs or 1, mem_mb or min(limits, default=0) // MB)


def _run_on_worker(task: Task, threads: int, version: str) -> bytes:
    if version != __version__:
        error = UsageError(f"{_SAME_VERSION} A worker has {__version__}, and the command has {version}.")
        return pickle.dumps((error, None))
    threadpool_limits(1)  # never restored, since the worker's other threads may be in tasks too
    return pickle.dumps(attempt(run_alone, (task, threads)))
