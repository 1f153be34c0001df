"""One worker or two, a cluster, a killed worker, a cache and a resumed run all agree exactly."""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import hatband as hb
from hatband.model.scenarios import solve_draws
from hatband.study.running import cache

BOOTSTRAP = ("cluster =", 'uncertainty = "bootstrap"\nreplicates = 100\ncluster =')


def reused(out):
    return json.loads((out / "run.json").read_text())["reused"]


def agree(first, second):
    assert first.estimates.equals(second.estimates)
    assert first.effects.equals(second.effects)
    assert first.draws.equals(second.draws)


def test_threads(small_study):
    path = small_study(BOOTSTRAP)
    agree(hb.run(path, draws=600, workers=1), hb.run(path, draws=600, workers=2))


def test_editing_a_scenario_does_not_refit_and_anything_else_does(
    small_study, tmp_path, monkeypatch
):
    out, refit = tmp_path / "out", "the estimate gravity"
    hb.run(small_study(), out)
    assert reused(out) == []
    path = small_study(('"Ash"]', '"Aspen"]'))
    agree(hb.run(path, out), hb.run(path))
    assert refit in reused(out)
    hb.run(path, out, cache=False)
    assert reused(out) == []
    hb.run(small_study(("cluster =", 'errors = "jackknife"\ncluster =')), out)
    assert reused(out) == []
    data = tmp_path / "trade.csv"
    data.write_text(data.read_text().replace(",2001,", ",2000,"))
    hb.run(small_study(), out)
    assert reused(out) == []
    monkeypatch.setattr(cache, "source_hash", lambda: "another release")
    hb.run(small_study(), out)
    assert reused(out) == []


def test_a_damaged_cache_is_computed_again(small_study, tmp_path):
    first = hb.run(small_study(), tmp_path / "out")
    for entry in (Path(os.environ["HATBAND_CACHE"]) / "runs").iterdir():
        content = bytearray(entry.read_bytes())
        content[-20] ^= 1
        entry.write_bytes(content)
    agree(first, hb.run(small_study(), tmp_path / "out"))
    assert reused(tmp_path / "out") == []


KILLED = """
import os, sys
import hatband
from hatband.model.scenarios import solve_draws
from hatband.study.running import cache

cache.SAVE_AFTER, evaluate = 0, solve_draws._Job.__call__
solve_draws._Job.__call__ = lambda job, rows: (
    os.kill(os.getpid(), 9) if rows[0] > 1000 and not job.piloting else evaluate(job, rows)
)
hatband.run(sys.argv[1], sys.argv[2], draws=2000, workers=1)
"""


def test_a_killed_run_resumes(small_study, tmp_path, monkeypatch):
    path, out = small_study(), tmp_path / "out"
    expected = hb.run(path, draws=2000)
    other = {**os.environ, "PYTHONHASHSEED": "7"}
    assert subprocess.run([sys.executable, "-c", KILLED, path, out], env=other).returncode != 0
    seen, evaluate = [], solve_draws._Job.__call__
    monkeypatch.setattr(
        solve_draws._Job, "__call__", lambda j, r: seen.append(r[0]) or evaluate(j, r)
    )
    agree(hb.run(path, out, draws=2000), expected)
    assert "2 of 4 blocks of exit" in reused(out)
    assert min(seen) > 1000
    assert not list(out.glob(".hatband-unfinished*"))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, and two worker processes."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, processes=True, **options) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += [f"--local-directory={tmp_path / 'dask'}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(scheduler, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield scheduler, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_with_a_worker_killed_midway(small_study, cluster):
    (scheduler, workers), path = cluster, small_study(BOOTSTRAP)
    remote, expected = hb.Workers(scheduler=scheduler.scheduler_address), hb.run(path, draws=1100)
    agree(hb.run(path, draws=1100, workers=remote), expected)
    start, finished = scheduler.scheduler.n_tasks, threading.Event()

    def kill_once_busy():
        while scheduler.scheduler.n_tasks < start + 6 and not finished.is_set():
            time.sleep(0.002)
        if not finished.is_set():
            workers[0].kill()

    threading.Thread(target=kill_once_busy, daemon=True).start()
    found = hb.run(path, draws=1100, workers=remote)
    finished.set()
    assert workers[0].wait(timeout=10) != 0
    agree(found, expected)


def test_a_scheduler_that_does_not_answer(small_study, monkeypatch):
    import socket

    from hatband.model.runtime import cluster

    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "WAIT_TO_CONNECT", 0.3)
    with socket.socket() as closed, pytest.raises(hb.InputError, match="No Dask scheduler answers"):
        closed.bind(("127.0.0.1", 0))
        hb.run(
            small_study(),
            workers=hb.Workers(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}"),
        )
