"""Public data sets: found, downloaded from a server of the test's own, checked and cached."""

import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest

from hatband import InputError, dataset, read
from hatband.data_schemas.reading import datasets


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a small R file on loopback as the data set "small"; yields it and the requests."""
    import rdata

    file, requests = tmp_path / "small.rda", []
    frame = pd.DataFrame({"year": [2006.0], "trade": [1.5]})
    frame.columns = frame.columns.astype(object)
    rdata.write_rda(file, {"panel": frame})

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        source = datasets.Source(
            f"http://127.0.0.1:{running.server_port}/small.rda",
            hashlib.sha256(file.read_bytes()).hexdigest(),
            {"panel": lambda frames: frames["panel"]},
        )
        monkeypatch.setattr(datasets, "SOURCES", {"small": source})
        monkeypatch.delenv("HATBAND_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file, requests
        running.shutdown()


def test_one_download_serves_until_the_cache_is_damaged(server):
    for _ in range(2):
        assert dataset("small").frame.to_dict("list") == {"year": [2006], "trade": [1.5]}
    assert server[1] == ["/small.rda"]
    for file in datasets.cache_folder().rglob("*.*"):
        file.write_bytes(b"cut short")
    assert dataset("small").values("trade") == [1.5]
    assert len(server[1]) == 2


def test_a_wrong_or_absent_download_is_not_kept(server):
    server[0].write_bytes(b"something else")
    with pytest.raises(InputError, match="another SHA-256"):
        dataset("small")
    server[0].unlink()
    with pytest.raises(InputError, match=r"could not be fetched.*HATBAND_DATA"):
        dataset("small")
    assert not [file for file in datasets.cache_folder().rglob("*") if file.is_file()]


def test_the_users_folder_comes_first_and_is_checked_too(server, monkeypatch):
    monkeypatch.setenv("HATBAND_DATA", str(server[0].parent))
    assert len(dataset("small")) == 1
    server[0].write_bytes(b"something else")
    with pytest.raises(InputError, match="not the published file"):
        dataset("small")
    assert server[1] == []


def test_names():
    with pytest.raises(InputError, match="Did you mean 'wto_guide'"):
        dataset("wto-guide")
    with pytest.raises(InputError, match=r"several tables.*caliendo_parro\.flows"):
        dataset("caliendo_parro")


def test_the_published_files_give_the_reference_tables(shared, monkeypatch):
    folder = shared / "data"
    monkeypatch.setenv("HATBAND_DATA", str(folder / "upstream"))
    monkeypatch.setattr(datasets, "_download", lambda _: pytest.fail("the file is not at hand"))
    parts = {f"caliendo_parro.{part}": part for part in datasets.table_names("caliendo_parro")}
    for name, part in ({"wto_guide": "panel"} | parts).items():
        expected = read(next((folder / name.partition(".")[0]).glob(f"{part}.csv*")))
        pd.testing.assert_frame_equal(
            dataset(name).frame.reset_index(drop=True),
            expected.frame.reset_index(drop=True),
            rtol=1e-14,
            atol=1e-15,
        )
