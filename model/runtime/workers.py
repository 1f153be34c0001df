"""Run independent tasks on this machine's cores or on a Dask cluster, with the same results."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.limits import whole_numbers
from .progress import track_progress

Task = TypeVar("Task")
Done = TypeVar("Done")
THREADS_PER_CORE = 8
"""Each thread holds a task's memory, and more threads than this gain nothing."""


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """Where work runs: `count` threads (all cores by default), or the cluster at `scheduler`."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and whole_numbers(workers=self.count)[0] < 1:
            raise InputError(f"workers must be at least 1, not {self.count}.")

    def map(
        self, function: Callable[[Task], Done], tasks: Sequence[Task], label: str
    ) -> Iterator[Done]:
        """Yield `function(task)` for each task, in order. `label` names the progress bar.

        The function and its results must pickle. A result may depend on its task alone, never on
        the worker or on other tasks. Linear algebra runs on one thread inside each task.
        """
        return track_progress(self._results(function, tasks, label), len(tasks), label)

    def _results(
        self, function: Callable[[Task], Done], tasks: Sequence[Task], label: str
    ) -> Iterator[Done]:
        if self.scheduler is not None and tasks:
            from .cluster import on_cluster

            yield from on_cluster(self.scheduler, function, tasks)
            return
        count = min(self.count or cores(), THREADS_PER_CORE * cores(), len(tasks))
        with threadpool_limits(1):
            if count <= 1:
                yield from map(function, tasks)
                return
            pool, pending = ThreadPoolExecutor(count), deque[Future[Done]]()
            try:
                for task in tasks:
                    pending.append(pool.submit(function, task))
                    if len(pending) > count:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)


def as_workers(workers: "Workers | int | None") -> Workers:
    """Accept a number of workers wherever `Workers` is wanted."""
    return workers if isinstance(workers, Workers) else Workers(workers)
