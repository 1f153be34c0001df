import importlib.util
import os
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

SOURCE = """
from hatband.model.runtime.kernels import compiled

@compiled(fastmath=False)
def inverse(x):
    return 1 / x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (path := tmp_path / "kernel.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("kernel", path)
        monkeypatch.setitem(sys.modules, "kernel", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.inverse

    return load


def refuse(*_):
    raise OSError("Read-only file system")


@pytest.fixture
def read_only(monkeypatch):
    for name in ("InTreeCacheLocator", "UserWideCacheLocator"):
        locator = getattr(caching, name, None) or getattr(caching, f"_{name}")  # numba 0.61
        monkeypatch.setattr(locator, "ensure_cache_path", refuse)


def test_a_read_only_install_keeps_its_kernels_in_the_cache_folder(load, read_only):
    assert load()(0.0) == float("inf")
    assert list(Path(os.environ["HATBAND_CACHE"], "kernels").rglob("*.nbc"))
    again = load()
    assert again(4.0) == 0.25 and sum(again.stats.cache_hits.values()) == 1
    assert numba.config.CACHE_DIR == ""


def test_a_kernel_compiles_when_no_folder_is_writable(load, read_only, monkeypatch, tmp_path):
    monkeypatch.setenv("HATBAND_CACHE", str(tmp_path / "kernel.py"))  # a file, not a folder
    assert load()(4.0) == 0.25


def test_a_kernel_compiles_on_a_full_disk(load, monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", refuse)
    assert load()(4.0) == 0.25


def test_a_damaged_cache_is_replaced(load, tmp_path):
    load()(4.0)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert load()(4.0) == 0.25
    again = load()
    assert again(4.0) == 0.25 and again.stats.cache_hits
