"""A progress bar that appears once work has lasted long enough to need one."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TypeVar

Item = TypeVar("Item")
DELAY = 0.7


def is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def track_progress(items: Iterator[Item], total: int, label: str) -> Iterator[Item]:
    """Yield the items. The bar goes to standard error, in a terminal or a notebook only."""
    start, bar = time.monotonic(), None
    with ExitStack() as stack:
        for done, item in enumerate(items, 1):
            if bar is None and done < total and time.monotonic() - start > DELAY and is_watched():
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                task = bar.add_task(escape(label), total=total, completed=done)
            if bar is not None:
                bar.update(task, completed=done)
            yield item
