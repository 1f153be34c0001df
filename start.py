"""Set up hatband in .venv, then run its demo or its tests. This needs only Python.

python start.py demo [OPTIONS]    options go to `hatband demo`
python start.py test [OPTIONS]    options go to pytest
python start.py install           only set up, with the tools for development
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = str(HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def succeeds(*arguments):
    return subprocess.run([PYTHON, "-m", *arguments], cwd=ROOT, check=False).returncode == 0


def install(target):
    """Install with uv, which is quick, or else with pip, which reads pip's own settings."""
    if not Path(PYTHON).exists():
        venv.create(HOME, with_pip=True)
    print(f"Installing hatband into {HOME}", flush=True)
    # The strict mode links the source folders into one package tree, which mypy can follow.
    editable = ["--quiet", "--config-settings", "editable_mode=strict", "--editable", target]
    pip = ["pip", "install", "--disable-pip-version-check"]
    uv = ["uv", "pip", "install", "--python", PYTHON, "--reinstall-package", "hatband"]
    if not (succeeds(*pip, "--quiet", "uv") and succeeds(*uv, *editable)) and not succeeds(
        *pip, *editable
    ):
        sys.exit("The installation failed; the messages above say why.")


def main():
    task, options = sys.argv[1:2], sys.argv[2:]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hatband needs Python 3.11 or later.")
    if task == ["demo"]:
        install(".")
        return subprocess.run([PYTHON, "-m", "hatband", "demo", *options], check=False).returncode
    if task == ["install"]:
        return install(".[dev]")
    if task == ["test"]:
        install(".[dev]")
        # Neighbouring tests share costly fixtures, and worksteal keeps them in one process.
        parallel = ["-n", "auto", "--maxprocesses=4", "--dist=worksteal"]
        return 0 if succeeds("pytest", "-q", *parallel, *options) else 1
    sys.exit(__doc__)


if __name__ == "__main__":
    sys.exit(main())
