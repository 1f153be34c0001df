"""What identifies this copy of the package and the libraries that shape its numbers."""

import functools
import hashlib
import platform
from importlib import import_module, metadata
from pathlib import Path

_FOLDERS = ("data_schemas", "model", "estimation", "study")
_LIBRARIES = "hatband numpy scipy pandas numba linearmodels statsmodels pymc arviz duckdb pyarrow"


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES.split():
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "absent"
    return found


@functools.cache
def source_hash() -> str:
    """A hash of the code that computes, which changes with any edit, released or not."""
    digest = hashlib.sha256()
    for folder in _FOLDERS:
        package = Path(str(import_module(f"...{folder}", __package__).__file__)).parent
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
