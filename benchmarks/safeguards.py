"""Switch off each safeguard of the solver and the estimators, and check that its test then fails.

    python -m benchmarks.safeguards [WORD ...]

With words, only the safeguards whose name or file contains one are tried. safeguards.toml lists
them. Each change is made in a temporary copy of the package, and only the one test is run.
"""

import contextlib
import importlib.util
import io
import multiprocessing
import os
import shutil
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = ("data_schemas", "estimation", "model", "report", "study")
IMPORTED_ONCE = ["pytest", "pandas", "pandera.pandas", "scipy.optimize", "scipy.stats", "xarray"]
SLIPS = (NameError, SyntaxError, ImportError)  # these show a faulty entry, not a missing safeguard


@dataclass(frozen=True)
class Safeguard:
    """Replacing `old` with `new` in `file` switches it off, and `test` must then fail."""

    name: str
    file: str
    old: str
    new: str
    test: str


def listed_safeguards():
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return [
        Safeguard(name, file, old, new, f"tests/{test}")
        for file, entries in table.items()
        for name, (old, new, test) in entries.items()
    ]


def pytest_outcome(folder, test):
    """Run a test on the package in `folder`: "passes", "fails", or what kept it from either."""
    raised = []

    class Recorder:
        def pytest_exception_interact(self, call):
            raised.append(call.excinfo.value)

    sys.path.insert(0, str(folder))
    os.chdir(ROOT)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        code = pytest.main([test, "-x", "--tb=no", "-p", "no:cacheprovider"], [Recorder()])
    if slips := [error for error in raised if isinstance(error, SLIPS)]:
        return f"raises {slips[0]!r}"
    return {pytest.ExitCode.OK: "passes", pytest.ExitCode.TESTS_FAILED: "fails"}.get(
        code, "was not found"
    )


@contextlib.contextmanager
def rewritten(path, text):
    """Python's compiled copy is removed both times, as it can outlive so quick a change."""
    original, compiled = path.read_text("utf-8"), Path(importlib.util.cache_from_source(path))
    try:
        compiled.unlink(missing_ok=True)
        path.write_text(text, "utf-8")
        yield
    finally:
        compiled.unlink(missing_ok=True)
        path.write_text(original, "utf-8")


def complaint(safeguard, package, pool):
    """Why the safeguard is not proved, or "" when it is."""
    path = package / safeguard.file
    source = path.read_text("utf-8") if path.is_file() else ""
    if (count := source.count(safeguard.old)) != 1:
        return f"STALE: {safeguard.file} has {safeguard.old!r} {count} times"

    def outcome():
        return pool.submit(pytest_outcome, package.parent, safeguard.test).result()

    if (before := outcome()) != "passes":
        return f"STALE: with nothing changed, {safeguard.test} {before}"
    with rewritten(path, source.replace(safeguard.old, safeguard.new)):
        after = outcome()
    return "" if after == "fails" else f"NOT PROVED: without it, {safeguard.test} {after}"


def main(words):
    chosen = [
        each
        for each in listed_safeguards()
        if not words or any(word in f"{each.name} {each.file}" for word in words)
    ]
    context, proved = multiprocessing.get_context("forkserver"), 0
    context.set_forkserver_preload(IMPORTED_ONCE)
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        package = shutil.copytree(ROOT / "api", Path(folder, "hatband"))
        for name in FOLDERS:
            shutil.copytree(ROOT / name, package / name)
        for each in chosen:
            problem = complaint(each, package, pool)
            print(f"{each.name}: {problem or 'proved'}", flush=True)
            proved += not problem
    print(f"{proved} of {len(chosen)} safeguards have a test that fails without them.")
    return 0 if chosen and proved == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
