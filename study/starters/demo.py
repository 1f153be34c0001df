"""The demo's study and its simulated data."""

from importlib import resources
from pathlib import Path

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.paths import write_failure, write_whole
from ...model.armington.simulate import simulate_world

_ELSEWHERE = "choose another folder with --out"


def write_demo(folder: Path) -> Path:
    """Put the study and its data in a folder, and return the study. Edits there are never lost."""
    data = simulate_world(noise=0.3, seed=1).frame.drop(columns="expected")
    files = {
        "study.toml": resources.files(str(__package__)).joinpath("demo.toml").read_bytes(),
        "simulated_trade.csv": data.round(6).to_csv(index=False, lineterminator="\n").encode(),
    }
    try:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                raise InputError(
                    f"{folder / name} is not the demo's own, and will not be replaced. Run it with "
                    f"`hatband run {folder / 'study.toml'} --out {folder}`, or give the demo "
                    "another folder with --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            if not (folder / name).exists():
                write_whole(folder / name, content, _ELSEWHERE)
    except OSError as error:
        raise write_failure(f"to the folder {folder}", error, _ELSEWHERE) from None
    return folder / "study.toml"
