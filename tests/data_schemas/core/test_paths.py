import errno
from pathlib import Path

import pytest

import hatband as hb
from hatband.data_schemas.core.paths import as_path, write_whole


class Place:
    def __init__(self, text):
        self.text = text

    def __fspath__(self):
        return self.text


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "x.csv").write_text("theta\n" + "4\n5\n" * 60)
    monkeypatch.chdir(tmp_path / "data")
    return tmp_path


@pytest.mark.parametrize("kind", [str, Path, Place])
@pytest.mark.parametrize("folder", ["~/data/", "~\\data\\", "..\\data\\", ""])
def test_a_path_in_python_means_what_it_does_in_a_study(home, folder, kind):
    assert len(hb.read(kind(folder + "x.csv"))) == 120
    assert len(hb.Samples(kind(folder + "x.csv")).load()[0]) == 120
    fit = hb.ols("trade ~ agreement", hb.simulate_world(regions=4))
    hb.table(fit).save(kind(folder + "t.md"))
    assert sorted(path.name for path in (home / "data").iterdir()) == ["t.md", "x.csv"]


def test_a_name_that_only_looks_special_is_kept(home):
    assert as_path("~$book.xlsx") == Path("~$book.xlsx")
    with pytest.raises(hb.InputError, match="must be text"):
        hb.read(None)


def test_a_failed_write_leaves_the_earlier_file(home, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(hb.ComputationError, match=r"x\.csv: No space left"):
        write_whole(Path("x.csv"), b"new")
    assert [path.stat().st_size for path in Path().iterdir()] == [246]
