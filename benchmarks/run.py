"""Measure every model and estimator beside its peer, and print one Markdown table.

    python -m benchmarks.run [TOPIC ...] [--gegravity] [--large]

A topic is the name of a file in `speed/`. `--gegravity` installs that package into an
environment of its own, to serve as a peer. `--large` adds PPML on ten million rows.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from benchmarks.harness import in_own_process

HERE = Path(__file__).resolve().parent
TOPIC = """
import dataclasses, json, sys, warnings
warnings.simplefilter("ignore")
sys.argv += {flags!r}
from benchmarks.speed.{topic} import measure
print(json.dumps([dataclasses.asdict(row) for row in measure()], default=float))
"""


def duration(seconds):
    if seconds is None:
        return ""
    size, unit = next(((s, u) for s, u in ((1, "s"), (1e-3, "ms")) if seconds >= s), (1e-6, "µs"))
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def line(row, peak):
    ratio = row["seconds"] / row["peer_seconds"] if row["peer_seconds"] else None
    cells = [
        row["task"],
        duration(row["seconds"]),
        row["peer"],
        duration(row["peer_seconds"]),
        ""
        if ratio is None
        else f"1/{float(f'{1 / ratio:.3g}'):,.0f}"
        if ratio < 0.1
        else f"{ratio:.2f}",
        row["target"],
        f"{row['peak'] / 1e9:.2f}"
        if row["peak"]
        else f"≤ {peak / 1e9:.2f}" * (row["peak"] is None),
        "" if row["difference"] is None else f"{row['difference']:.0e}",
    ]
    return f"| {' | '.join(cells)} |"


def main(arguments):
    topics = [name for name in arguments if not name.startswith("-")]
    topics = topics or sorted(path.stem for path in HERE.glob("speed/[!_]*.py"))
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        if "--gegravity" in arguments:
            venv.create(folder, with_pip=True)
            os.environ["GEGRAVITY_PYTHON"] = python = str(Path(folder) / "bin" / "python")
            subprocess.run([python, "-m", "pip", "install", "-q", "gegravity==0.3"], check=True)
        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
        print("| Task | hatband | Peer | Peer's time | Ratio | Target | Peak GB | Largest gap |")
        print("|---|--:|---|--:|--:|---|--:|--:|")
        for topic in topics:
            try:
                code = TOPIC.format(topic=topic, flags=arguments)
                printed, peak = in_own_process(code)
            except subprocess.CalledProcessError:
                failed.append(topic)
                continue
            for row in json.loads(printed.splitlines()[-1]):
                print(line(row, peak), flush=True)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
