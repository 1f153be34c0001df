import errno
import json
from pathlib import Path

import pytest

import hatband as hb
from hatband.study.output import files
from hatband.study.output.folder import claim_folder


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def out(small_study, tmp_path):
    hb.run(small_study(more="[output]\nbilateral = true"), tmp_path / "out", draws=20)
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), hb.ComputationError),
    ],
)
def test_ctrl_c_and_a_full_disk_leave_earlier_output_whole(
    small_study, out, monkeypatch, fault, raised
):
    def fail(result):
        raise fault

    before = snapshot(out)
    monkeypatch.setattr(files, "render", fail)
    with pytest.raises(raised):
        hb.run(small_study(), out, seed=1)
    assert snapshot(out) == before


def test_a_move_that_fails_is_undone(small_study, out, monkeypatch):
    before, replace = snapshot(out), Path.replace

    def locked(source, target):
        if source.parent.name == "new" and source.name == "report.html":
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(hb.ComputationError, match="Permission denied"):
        hb.run(small_study(), out, seed=1)
    assert snapshot(out) == before


def test_only_its_own_unchanged_files_are_replaced(small_study, out):
    for name in ("notes.txt", "tables/mine.tex", "effects.csv"):
        (out / name).write_text("mine")
    (out.parent / "outside.txt").write_text("mine")
    record = json.loads((out / "run.json").read_text())
    record["files"]["../outside.txt"] = files.digest(out.parent / "outside.txt")
    (out / "run.json").write_text(json.dumps(record))
    result = hb.run(small_study(), out)
    for name in ("notes.txt", "tables/mine.tex", "effects.kept-1.csv", "../outside.txt"):
        assert (out / name).read_text() == "mine"
    assert not (out / "bilateral.csv").exists()
    assert "kept as effects.kept-1.csv" in result.warnings[-1]


def test_an_input_is_never_replaced(small_study, tmp_path):
    (tmp_path / "trade.csv").rename(tmp_path / "effects.csv")
    with pytest.raises(hb.InputError, match="which the study reads"):
        hb.run(small_study(("trade.csv", "effects.csv")), tmp_path)
    assert (tmp_path / "effects.csv").read_text().startswith("origin,")


def test_a_second_run_into_one_folder_is_refused(small_study, out):
    before = snapshot(out)
    with claim_folder(out), pytest.raises(hb.InputError, match="Another run is writing"):
        hb.run(small_study(), out)
    assert snapshot(out) == before


def test_an_unwritable_folder_is_refused(small_study, tmp_path):
    with pytest.raises(hb.InputError, match="Cannot write to the folder"):
        hb.run(small_study(), tmp_path / "trade.csv" / "out")


def test_names_in_a_study_cannot_lead_outside_the_folder(small_study, tmp_path):
    edits = [("scenario.exit", 'scenario."../../up"'), ("estimate.gravity", 'estimate."../fit"')]
    path = small_study(*edits, ('"gravity"', '"../fit"'), more='[table."../../table"]\n')
    out = tmp_path / "a" / "b" / "out"
    hb.run(path, out, draws=20)
    written = set(snapshot(tmp_path)) - {path, tmp_path / "trade.csv"}
    assert {each.parent for each in written} == {out, out / "tables"}


def test_an_earlier_file_that_stays_is_named_by_every_later_run(small_study, out):
    edited = next(out.glob("tables/effects.*")).relative_to(out).as_posix()
    record = json.loads((out / "run.json").read_text())
    record["files"]["tables/old.tex"] = record["files"][edited]
    (out / "run.json").write_text(json.dumps(record))
    for name in ("bilateral.csv", "tables/old.tex", "mine.csv"):
        (out / name).write_text("saved again")
    for _ in range(2):
        (note,) = [t for t in hb.run(small_study(), out, draws=0).warnings if "earlier run" in t]
        assert "results: bilateral.csv, tables/old.tex. " in note
        assert note in json.loads((out / "run.json").read_text())["warnings"]
    assert (out / "bilateral.csv").read_text() == "saved again"
