"""The demo's study and its simulated data."""

from contextlib import suppress
from importlib import resources
from pathlib import Path

from ...data_schemas.core.errors import InputError
from ...model.armington.simulate import simulate_world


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
                _create(folder / name, content)
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another with --out."
        ) from None
    return folder / "study.toml"


def _create(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise
