"""An output folder that changes all at once or not at all, and never loses another's file."""

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...data_schemas.core.errors import ComputationError, InputError, listing
from ...data_schemas.core.hashes import digest
from ...data_schemas.core.paths import write_failure

RECORD = "run.json"
_STAGE = ".hatband-unfinished-"
_LOCK = ".hatband.lock"
_EARLIER = "earlier_files"
_SOMETIMES_WRITTEN = ("bilateral.csv", "partners.csv", "changes.csv")


def contents(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


@contextmanager
def claim_folder(out: Path) -> Iterator[Path]:
    """Hold the folder for one run, and give that run a place inside it to write."""
    made = [folder for folder in (out, *out.parents) if not folder.exists()]
    lock = FileLock(out / _LOCK, timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        for stale in out.glob(f"{_STAGE}*"):  # from a run that was killed
            shutil.rmtree(stale, ignore_errors=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=out))
    except Timeout:
        raise InputError(
            f"Another run is writing to {out}. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        lock.release()
        raise write_failure(f"to the folder {out}", error, "choose another with --out") from None
    try:
        (stage / "new").mkdir()
        yield stage / "new"
    except OSError as error:
        raise ComputationError(
            f"A file could not be written or read: {error.strerror or error}. Earlier output in "
            f"{out} is as it was. Free some space or choose another folder, and run again."
        ) from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        lock.release()
        with suppress(OSError):
            if made and {p.name for p in out.iterdir()} <= {_LOCK}:
                (out / _LOCK).unlink(missing_ok=True)
                for folder in made:
                    folder.rmdir()


def _record(out: Path) -> dict[str, Any] | None:
    """The lists of files in the last run's record, if there is one that can be read."""
    try:
        record = json.loads((out / RECORD).read_text(encoding="utf-8"))
        lists = {"files": dict(record["files"]), _EARLIER: set(record.get(_EARLIER, ()))}
        return lists if "hatband" in record["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _files_in(out: Path) -> set[str]:
    paths = (*out.glob("*"), *out.glob("tables/*"))
    return {path.relative_to(out).as_posix() for path in paths if path.is_file()}


def _unchanged_files(out: Path) -> set[str]:
    """The files that the last run wrote here and that nobody has changed since."""
    if (record := _record(out)) is None:
        return set()
    there = _files_in(out) & set(record["files"])
    return {RECORD, *(name for name in there if digest(out / name) == record["files"][name])}


def _earlier_files(out: Path) -> set[str]:
    """The files here that any run wrote, changed since or not."""
    there = _files_in(out)
    if (record := _record(out)) is not None:
        return there & {*record["files"], *record[_EARLIER], *_SOMETIMES_WRITTEN}
    if {"draws.nc", "report.html"} <= there:  # a run's folder that has lost its record
        return {name for name in there if name in _SOMETIMES_WRITTEN or "/" in name}
    return set()


def _note_in_record(stage: Path, notes: list[str], earlier: list[str]) -> None:
    record = json.loads((stage / RECORD).read_text(encoding="utf-8"))
    record["warnings"] += notes
    record |= {_EARLIER: earlier} if earlier else {}
    text = json.dumps(record, indent=2, ensure_ascii=False)
    (stage / RECORD).write_text(text + "\n", encoding="utf-8")


@contextmanager
def _ignore_interrupts() -> Iterator[None]:
    """Let Ctrl-C pass unheeded for the instant in which files change places."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {n: signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def publish(stage: Path, out: Path, inputs: Iterable[Path]) -> list[str]:
    """Move the staged files into place, and name those that were renamed or are left behind."""
    new, ours = contents(stage), _unchanged_files(out)
    read = {path.resolve() for path in inputs}
    if clash := [name for name in new if (out / name).resolve() in read]:
        raise InputError(
            f"The output would replace {out / clash[0]}, which the study reads. "
            "Choose another folder with --out."
        )
    stale = sorted(name for name in ours if (out / name).resolve() not in read)
    moves = [(out / name, stage.parent / f"old-{k}") for k, name in enumerate(stale)]
    notes = []
    for name in new:
        target = out / name
        if name not in ours and (target.exists() or target.is_symlink()):
            names = (target.with_name(f"{target.stem}.kept-{k}{target.suffix}") for k in count(1))
            moves.append((target, aside := next(path for path in names if not path.exists())))
            notes.append(f"{name} was not as a run left it, so it is kept as {aside.name}.")
    if left := sorted(_earlier_files(out) - {*new, *stale}):
        notes.append(
            f"These files in {out} are from an earlier run and do not show this one's results: "
            f"{listing(left, 40)}. They stay because they may hold your own work, or the study "
            "reads them. Rename or delete them."
        )
    if notes:
        _note_in_record(stage, notes, left)
    moves += [(stage / name, out / name) for name in sorted(new, key=RECORD.__eq__)]
    done: list[tuple[Path, Path]] = []
    with _ignore_interrupts():
        try:
            for source, target in moves:
                target.parent.mkdir(exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                target.replace(source)
            raise
    return notes
