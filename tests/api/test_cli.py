import json
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from hatband._cli import main

ROOT = Path(__file__).parents[2]


def test_the_demo_needs_no_network_and_recovers_its_world(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", None)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert "The data are simulated" in capsys.readouterr().out
    found = pd.read_csv(tmp_path / "estimates.csv")
    assert ((found["value"] - [0.4, -5]).abs() < 3 * found["se"]).all()
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/effects.csv").read_text() == (tmp_path / "effects.csv").read_text()


def test_the_demo_keeps_an_edited_study(tmp_path, capsys):
    (tmp_path / "study.toml").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert "will not be replaced" in capsys.readouterr().err
    assert (tmp_path / "study.toml").read_text() == "mine"


def test_help_imports_nothing_heavy():
    code = "import sys, hatband._cli as c; c.main([]); print('numpy' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "demo" in printed
    assert printed.endswith("False\n")


def test_a_missing_study_exits_with_2(tmp_path, capsys):
    assert main(["run", str(tmp_path / "absent.toml")]) == 2
    assert "There is no study file" in capsys.readouterr().err


def test_long_work_shows_a_bar_in_a_terminal(monkeypatch, capsys):
    from hatband.model.runtime import progress

    monkeypatch.setattr(progress, "DELAY", -1)
    assert list(progress.track_progress(iter("abc"), 3, "[red]work")) == list("abc")
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "is_watched", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert list(progress.track_progress(iter("abc"), 3, "[red]work")) == list("abc")
    assert "[red]work" in capsys.readouterr().err


def test_the_schema_accepts_every_example_and_refuses_a_slip(capsys):
    import jsonschema

    assert main(["schema"]) == 0
    validator = jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out))
    for path in [*ROOT.glob("examples/*/*.toml"), ROOT / "study" / "starters" / "demo.toml"]:
        validator.validate(study := tomllib.loads(path.read_text("utf-8")))
    study["estimate"]["gravity"]["errors"] = "jacknife"
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(study)
