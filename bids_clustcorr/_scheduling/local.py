"""Running tasks on this machine, within its cores and its memory."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from bids_clustcorr._scheduling.resources import BASELINE_BYTES, Resources
from bids_clustcorr._scheduling.workers import (
    Task,
    ThreadShare,
    Worker,
    WorkerLostError,
    answered,
    run_alone,
    threads_that_fit,
)


class _Started(NamedTuple):
    task: Task
    threads: int
    size: int  # in bytes


@dataclass
class LocalScheduler:
    """Worker processes serve many tasks, since threads share one interpreter. Threads serve a lone task, tasks too
    brief to repay the start of a process, and memory too scarce for two."""

    resources: Resources
    widest: int  # the most threads for one task
    use_processes: bool
    _workers: list[Worker] = field(default_factory=list)

    def run(self, waiting: deque[Task]) -> Iterator[tuple[Task, Any]]:
        if not waiting:
            return iter(())
        self._keep_workers(self._workers_that_fit(waiting))
        if self._workers:
            return self._in_processes(waiting)
        return self._in_threads(waiting)

    def close(self) -> None:
        self._keep_workers(0)

    def _workers_that_fit(self, waiting: deque[Task]) -> int:
        """The most workers that could do the largest tasks at once. 0 if threads are to be used."""
        if not self.use_processes:
            return 0
        sizes = sorted((task.size(1) for task in waiting), reverse=True)
        most = min(self.resources.threads, len(waiting))
        for n_workers in range(most, 1, -1):
            if BASELINE_BYTES * (1 + n_workers) + sum(sizes[:n_workers]) <= self.resources.memory:
                return n_workers
        return 0

    def _keep_workers(self, number: int) -> None:
        while len(self._workers) > number:
            self._workers.pop().close()
        while len(self._workers) < number:
            self._workers.append(Worker())

    def _in_processes(self, waiting: deque[Task]) -> Iterator[tuple[Task, Any]]:
        running: dict[Worker, _Started] = {}
        while waiting or running:
            self._start_in_workers(waiting, running)
            for worker in answered(running):
                task = running.pop(worker).task
                try:
                    result = worker.result()
                except WorkerLostError as error:
                    result = task.lost(error)
                yield task, result

    def _start_in_workers(self, waiting: deque[Task], running: dict[Worker, _Started]) -> None:
        """Give tasks to the idle workers, as far as the cores and the memory allow."""
        n_workers = len(self._workers)
        share = (self.resources.memory - BASELINE_BYTES) // n_workers - BASELINE_BYTES
        for place, worker in enumerate(self._workers):
            if worker in running:
                continue
            free_memory = share * n_workers - sum(started.size for started in running.values())
            free_cores = self.resources.threads - sum(started.threads for started in running.values())
            if not waiting or not free_cores:
                return
            if running and waiting[0].size(1) > free_memory:
                return
            if not worker.is_alive:
                worker.close()
                worker = self._workers[place] = Worker()
            n_starting = min(len(waiting), n_workers - len(running))
            task = waiting.popleft()
            threads = threads_that_fit(task, min(free_cores // n_starting, self.widest), min(free_memory, share))
            running[worker] = _Started(task, threads, task.size(threads))
            worker.start(run_alone, task, threads)

    def _in_threads(self, waiting: deque[Task]) -> Iterator[tuple[Task, Any]]:
        """A task may have stretches that use one thread. So several are open at once if memory allows, and fill each
        other's gaps. Each has a driver, a thread that only hands work to the shared pool and waits for it."""
        cores = self.resources.threads
        memory = self.resources.memory - BASELINE_BYTES
        most_open = min(cores, max(2, cores // 2))
        pool = ThreadPoolExecutor(cores)
        drivers = ThreadPoolExecutor(most_open)
        running: dict[Future[Any], _Started] = {}
        try:
            with threadpool_limits(1):
                while waiting or running:
                    while waiting and len(running) < most_open:
                        threads = threads_that_fit(waiting[0], min(cores, self.widest), memory)
                        size = waiting[0].size(threads)
                        if running and size + sum(started.size for started in running.values()) > memory:
                            break
                        task = waiting.popleft()
                        future = drivers.submit(task.run, ThreadShare(pool, threads))
                        running[future] = _Started(task, threads, size)
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        yield running.pop(future).task, future.result()
        finally:
            pool.shutdown(wait=False)  # open tasks end when they next ask for a thread
            drivers.shutdown(wait=False)
