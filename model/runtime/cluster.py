"""Tasks on a Dask cluster. A task whose worker dies is run again on another."""

import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ...data_schemas.core.errors import ComputationError, InputError
from .fingerprint import source_hash

WAIT_TO_CONNECT = 10
WAIT_FOR_WORKERS = 600
"""Seconds for which a cluster may have no worker at all, as while jobs queue."""


def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


def _call(function: Callable[[Any], Any], task: Any, source: str) -> Any:
    if source != source_hash():
        raise ComputationError(
            "A worker runs another version of hatband. Install the same one on every machine."
        )
    threadpool_limits(1)  # for good: restoring it would race with the worker's other threads
    return function(task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask. Install hatband with its extra: pip install ".[cluster]".'
        ) from None
    try:
        return Client(address, timeout=WAIT_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler` and use the "
            "address that it prints."
        ) from None


def _result(client: Any, future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    staffed = time.monotonic()
    while True:
        try:
            return future.result(timeout=5)
        except TimeoutError:
            staffed = time.monotonic() if client.nthreads() else staffed
            if time.monotonic() - staffed > WAIT_FOR_WORKERS:
                raise ComputationError(
                    f"The cluster has had no worker for {WAIT_FOR_WORKERS} seconds. Start some "
                    "with `dask worker ADDRESS` and run again; finished blocks are kept."
                ) from None
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise ComputationError(
                f"The cluster could not finish a task ({type(error).__name__}). Check that its "
                "workers have hatband and enough memory, and run again; finished blocks are kept."
            ) from None


def on_cluster(address: str, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """Yield `function(task)` in order, with only a few results waiting at any time."""
    with _connect(address) as client:
        import cloudpickle

        with warnings.catch_warnings(action="ignore"):  # Dask remarks on large payloads
            # A task, not scattered data: the scheduler can then rebuild it after a worker dies.
            shared = client.submit(_unpack, cloudpickle.dumps(function), pure=False)
        pending: deque[Any] = deque()
        for number, task in enumerate(tasks):
            if number % 16 == 0:
                window = 2 * max(4, sum(client.nthreads().values()))
            pending.append(client.submit(_call, shared, task, source_hash(), pure=False))
            while len(pending) > window:
                yield _result(client, pending.popleft())
        while pending:
            yield _result(client, pending.popleft())
