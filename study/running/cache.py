"""Estimates and finished blocks, kept in the user's own cache folder.

Nothing here is a record. An entry that cannot be read is computed again, and one that cannot be
written is skipped. Entries are pickles, which is why they never live in an output folder that
someone else may have made.
"""

import hashlib
import json
import os
import pickle
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ...model.runtime.fingerprint import source_hash, versions
from ...model.runtime.workers import Done, Task, Workers

Made = TypeVar("Made")
MOST_BYTES = 2 << 30
MOST_DAYS = 30
SAVE_AFTER = 1.0
"""Seconds that a job must last before its blocks are worth saving."""
_ABSENT = object()


def key(*parts: object) -> str:
    """A name that changes with any of the parts, the package or its libraries."""
    text = json.dumps([source_hash(), versions(), parts], default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:40]


def _load(path: Path, shared: Mapping[str, object]) -> Any:
    class Reader(pickle.Unpickler):
        def persistent_load(self, pid: str) -> object:
            return shared[pid]

    try:
        with path.open("rb") as file:
            recorded = file.read(32)
            if hashlib.file_digest(file, "sha256").digest() != recorded:
                return _ABSENT
            file.seek(32)
            return Reader(file).load()
    except Exception:  # whatever is wrong with the entry, computing it again is right
        return _ABSENT


def _save(path: Path, value: object, shared: Mapping[str, object]) -> bool:
    names = {id(each): name for name, each in shared.items()}

    class Writer(pickle.Pickler):
        def persistent_id(self, obj: object) -> str | None:
            return names.get(id(obj))

    temporary = None
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            temporary = Path(file.name)
            file.write(bytes(32))
            Writer(file, pickle.HIGHEST_PROTOCOL).dump(value)
        with temporary.open("r+b") as written:
            written.seek(32)
            digest = hashlib.file_digest(written, "sha256").digest()
            written.seek(0)
            written.write(digest)
        temporary.replace(path)
    except (OSError, pickle.PicklingError, AttributeError, TypeError):
        return False
    finally:
        if temporary is not None:
            with suppress(OSError):
                temporary.unlink(missing_ok=True)
    return True


@dataclass
class Cache:
    """With no `folder`, nothing is read or written. `reused` lists what was not computed again."""

    folder: Path | None
    workers: Workers
    reused: list[str] = field(default_factory=list)
    _open: list[Path] = field(default_factory=list)

    def resuming(self, name: str) -> Workers:
        """Workers that save their finished blocks under a key, and skip those found there."""
        if self.folder is None:
            return self.workers
        self._open.append(self.folder / f"{name}.blocks")
        return _Resuming(self.workers.count, self.workers.scheduler, self._open[-1], self.reused)

    def get(
        self, name: str, what: str, make: Callable[[], Made], shared: Mapping[str, object]
    ) -> Made:
        """The entry under a key. The `shared` objects are referred to, not stored."""
        if self.folder is None:
            return make()
        path = self.folder / name
        found: Made = _load(path, shared)
        if found is _ABSENT:
            found = make()
            _save(path, found, shared)
        else:
            self.reused.append(what)
            with suppress(OSError):
                os.utime(path)
        return found

    def finish(self) -> None:
        """Drop this run's blocks, and the oldest entries past the cache's size and age."""
        for folder in self._open:
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            entries = [(p.stat(), p) for p in self.folder.iterdir()] if self.folder else []
            total = 0
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                total += status.st_size
                old = time.time() - status.st_mtime > MOST_DAYS * 86_400
                if path.suffix == ".blocks" and old:
                    shutil.rmtree(path, ignore_errors=True)
                elif len(path.name) == 40 and (old or total > MOST_BYTES):
                    path.unlink()


@dataclass(frozen=True)
class _Resuming(Workers):
    folder: Path = Path()
    reused: list[str] = field(default_factory=list)
    calls: Counter[str] = field(default_factory=Counter)

    def _results(
        self, function: Callable[[Task], Done], tasks: Sequence[Task], label: str
    ) -> Iterator[Done]:
        self.calls[label] += 1
        job = key(label, self.calls[label], len(tasks))
        paths = [self.folder / f"{job}-{number}" for number in range(len(tasks))]
        saved = [os.access(path, os.R_OK) for path in paths]
        if any(saved):
            self.reused.append(f"{sum(saved)} of {len(saved)} blocks of {label}")
        missing = [task for task, there in zip(tasks, saved, strict=True) if not there]
        fresh, start, writable = super()._results(function, missing, label), time.monotonic(), True
        waiting: list[tuple[Path, Done]] = []
        for task, path, there in zip(tasks, paths, saved, strict=True):
            if not there:
                waiting.append((path, result := next(fresh)))
            elif (result := _load(path, {})) is _ABSENT:
                (result,) = super()._results(function, [task], label)
            while waiting and time.monotonic() - start > SAVE_AFTER:
                place, block = waiting.pop()
                writable = writable and _save(place, block, {})
            yield result
        yield from fresh  # nothing is left; this lets the pool close
