"""A file for HDF5 to write, whose failures that library never sees.

After a write has failed, HDF5 cannot close its file, and the process crashes as it exits.
"""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """From its first `failure` on, it keeps writes in memory, so the writer should soon stop."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, buffer: Any, /) -> int:
        start, rest = self.tell(), memoryview(buffer).cast("B")
        end = start + len(rest)
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as failure:
            self.failure = failure
        if len(rest):
            self._unwritten.append((end - len(rest), bytes(rest)))
            self.seek(end)
        return end - start

    def readinto(self, buffer: Any, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        size = super().readinto(view) or 0
        if not self._unwritten:
            return size
        view[size:] = bytes(len(view) - size)
        for at, content in self._unwritten:
            first, last = max(at, start), min(at + len(content), start + len(view))
            if first < last:
                view[first - start : last - start] = content[first - at : last - at]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as failure:
            self.failure = self.failure or failure
            return size or 0


def write_hdf5(path: Path, fill: Callable[[GuardedFile], None]) -> None:
    """Have `fill` write a file, and raise any failure once HDF5 has closed it."""
    # On a thread of its own, since Ctrl-C inside one of HDF5's calls would be a failed write too.
    with GuardedFile(path) as file, ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(fill, file).result()
        except KeyboardInterrupt as stop:
            file.failure = stop
    if file.failure is not None:
        raise file.failure
