"""What can be scheduled, and the threads and processes that do it.

Each worker has a pipe of its own, so its death at any moment costs only its own task. Libraries' pools share one
queue, which a killed worker can break for all. Workers are spawned, never forked, and end as soon as their parent does.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from multiprocessing import connection
from typing import Any, Protocol, TypeVar

from bids_clustcorr._errors import AppError, UnavailableError
from bids_clustcorr._scheduling.resources import Resources

T = TypeVar("T")
R = TypeVar("R")

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # at Python's default, collecting garbage takes 4% of the group level's time


@dataclass(frozen=True)
class ThreadShare:
    """One task's use of a shared pool: never more than `width` threads at once, since each takes memory."""

    pool: Executor
    width: int

    def submit(self, function: Callable[..., R], *arguments: object) -> Future[R]:
        """Start a call in the caller's context, which tells how messages name options."""
        return self.pool.submit(copy_context().run, function, *arguments)

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        return self.submit(function, *arguments).result()

    def map(self, function: Callable[[T], R], items: Sequence[T], size: Callable[[T], int]) -> list[R]:
        """Results in the order of `items`. The largest start first, so that no long one comes last."""
        futures: dict[int, Future[R]] = {}
        running: set[Future[R]] = set()
        for i in sorted(range(len(items)), key=lambda i: -size(items[i])):
            if len(running) >= self.width:
                _, running = wait(running, return_when=FIRST_COMPLETED)
            futures[i] = self.submit(function, items[i])
            running.add(futures[i])
        return [futures[i].result() for i in range(len(items))]


class Task(Protocol):
    """Work of a known size. It may be sent to another process, so it and its result must pickle."""

    def size(self, threads: int) -> int:
        """The most bytes that it takes with so many threads, beyond those of an idle process."""

    def run(self, threads: ThreadShare) -> Any:
        """Do the work on threads that other tasks may share."""

    def lost(self, error: AppError) -> Any:
        """The result to give if the process that runs it dies."""


class Scheduler(Protocol):
    @property
    def resources(self) -> Resources:
        """The most that one task may use."""

    def run(self, waiting: deque[Task]) -> Iterator[tuple[Task, Any]]:
        """Take tasks from the left, and yield each with its result as it ends. More may be added meanwhile."""


class WorkerLostError(UnavailableError):
    """A worker died before it could answer."""


class Worker:
    """A process that does one call at a time."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with far_end, _deaf_to_interrupts():
            self._process.start()

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    def start(self, function: Callable[..., object], *arguments: object) -> None:
        with suppress(ConnectionError):  # it has died, which `result` will report
            self.pipe.send((function, arguments))

    def result(self) -> Any:
        try:
            error, value = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            raise _lost_worker(self._process.exitcode) from None
        if error:
            raise error
        return value

    def close(self) -> None:
        """End it at once. Every write is atomic, so there is nothing to wait for."""
        self._process.kill()
        self._process.join()
        self.pipe.close()


def prepare_process() -> None:
    """Set up a process that does only our work, before NumPy loads. BLAS then starts no threads of its own."""
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def threads_that_fit(task: Task, most: int, room: int) -> int:
    """The most threads with which a task takes no more than `room` bytes, and at least one."""
    for threads in range(most, 1, -1):
        if task.size(threads) <= room:
            return threads
    return 1


def run_alone(task: Task, threads: int) -> Any:
    """Run a task on threads of its own."""
    with ThreadPoolExecutor(threads) as pool:
        return task.run(ThreadShare(pool, threads))


def answered(workers: Iterable[Worker]) -> list[Worker]:
    """Wait until any of these has a result, or has died."""
    by_pipe: dict[Any, Worker] = {worker.pipe: worker for worker in workers}
    return [by_pipe[pipe] for pipe in connection.wait(list(by_pipe))]


def map_in_processes(function: Callable[[T], R], items: Iterable[T], n_workers: int) -> Iterator[R]:
    """Results in the order of `items`, with at most one waiting in each worker. A single worker is this process."""
    if n_workers < 2:
        yield from map(function, items)
        return
    with ExitStack() as stack:
        busy: deque[Worker] = deque()
        for item in items:
            if len(busy) < n_workers:
                worker = stack.enter_context(closing(Worker()))
                worker.start(function, item)
            else:
                worker = busy.popleft()
                result = worker.result()
                worker.start(function, item)  # first, so that it works while the caller uses the result
                yield result
            busy.append(worker)
        for worker in busy:
            yield worker.result()


def _lost_worker(exit_code: int | None) -> WorkerLostError:
    if exit_code == -signal.SIGTERM:
        return WorkerLostError("Its worker process was told to stop (SIGTERM).", "Run the same command again to go on.")
    return WorkerLostError(
        f"Its worker process died with the code {exit_code}, most likely because the system ran out of memory.",
        "Give a lower --mem-mb or --nprocs, or ask for more memory, and run the same command again.",
    )


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Block Ctrl-C while a worker starts.

    Ctrl-C reaches every process of a terminal. A worker inherits this mask, and leaves it to the parent.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it clears the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: connection.Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(attempt(*pipe.recv()))  # no variable, which would keep the last result in memory


def attempt(function: Callable[..., object], arguments: tuple[object, ...]) -> tuple[Exception | None, object]:
    """A call's error or its value, to be sent to another process. The traceback travels as a note."""
    try:
        return None, function(*arguments)
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return error, None


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
