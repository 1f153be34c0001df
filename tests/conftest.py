import gc
import shutil
from pathlib import Path

import pytest

# The tests in these folders read and write files through libraries, so they are marked `versions`,
# except the slow ones on real data.
LEAN_ON_LIBRARIES = ("data_schemas", "report/figures", "report/formats", "study/output")

# With every library loaded, Python's frequent searches for garbage are slow.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference cases beside the checkout; skips without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference data are not beside this checkout")
    return folder


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (path := next(found, None)):
        pytest.skip("the browser test needs chromium or google-chrome on PATH")
    with api.sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=path)
        yield opened
        opened.close()


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """Keep every test away from the user's own cache."""
    monkeypatch.setenv("HATBAND_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    folders = [Path(__file__).parent / name for name in LEAN_ON_LIBRARIES]
    for item in items:
        if any(map(item.path.is_relative_to, folders)) and "shared" not in item.fixturenames:
            item.add_marker(pytest.mark.versions)
