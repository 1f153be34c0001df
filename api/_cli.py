"""The command line. It imports nothing heavy until a command runs."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path


def _path(text: str) -> Path:
    from .data_schemas.core.paths import as_path

    return as_path(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hatband",
        description="Trade and spatial counterfactuals with uncertainty bands.",
        epilog="Exit codes: 0 done, 2 the study or its data are wrong, 3 a computation failed.",
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=f"{text.capitalize()}.")

    run = command("run", "estimate, solve every scenario and write the output")
    check = command("check", "report every problem in a study and its data, estimating nothing")
    demo = command("demo", "run a study of a simulated world, and leave it there to edit")
    init = command("init", "look at a data file and write a study for it")
    command("schema", "print the study file's JSON Schema, for editors")
    for each in (run, check):
        each.add_argument("study", type=_path, help="the study file")
    init.add_argument("data", type=_path, help="a table of flows")
    init.add_argument("--out", type=_path, metavar="FILE", help="the study to write")
    for each, folder in ((run, "out"), (demo, "demo")):
        add = each.add_argument
        add("--out", type=_path, default=Path(folder), metavar="DIR", help=f"default: {folder}")
        add("--draws", type=int, metavar="N", help="draws for the bands; 0 gives points only")
        add("--seed", type=int, metavar="N", help="the seed of the draws")
        add("--workers", type=int, metavar="N", help="threads to use; default: one for each core")
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
        add("--no-cache", action="store_true", help="neither reuse nor save estimates and blocks")
    return parser


def _run(given: argparse.Namespace) -> str:
    from .model.runtime.workers import Workers
    from .study.running.run import run

    workers = None
    if given.workers is not None or given.scheduler is not None:
        workers = Workers(given.workers, given.scheduler)
    result = run(given.study, given.out, given.draws, given.seed, workers, cache=not given.no_cache)
    return f"{result!r}\n\nOpen {given.out / 'report.html'}"


def _demo(given: argparse.Namespace) -> str:
    from .study.starters.demo import write_demo

    given.study = write_demo(given.out)
    return f"{_run(given)}\nThe data are simulated. Edit {given.study} and run it with hatband run."


def _check(given: argparse.Namespace) -> str:
    from .study.running.check import check

    return "\n".join([*check(given.study), f"No problem found in {given.study}."])


def _init(given: argparse.Namespace) -> str:
    from .study.starters.init import write_study

    path = write_study(given.data, given.out)
    return f"Wrote {path}. Read it, then: hatband run {path}"


def _schema(given: argparse.Namespace) -> str:
    import json

    from .study.starters.schema import study_schema

    return json.dumps(study_schema(), indent=1)


_COMMANDS = {"run": _run, "demo": _demo, "check": _check, "init": _init, "schema": _schema}


def _say(text: str, code: int) -> int:
    """Print text that may hold users' names, without their control characters."""
    stream = sys.stderr if code else sys.stdout
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return code or _say(f"Error: the output could not be printed: {error.strerror}.", 3)
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.version:
        from importlib.metadata import version

        return _say(f"hatband {version('hatband')}", 0)
    if given.command is None:
        return _say(parser.format_help(), 0)
    from .data_schemas.core.errors import HatbandError, InputError
    from .model.runtime.library_warnings import own_warnings_only

    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with own_warnings_only():
            return _say(_COMMANDS[given.command](given), 0)
    except HatbandError as error:
        return _say(f"Error: {error}", 2 if isinstance(error, InputError) else 3)
    except KeyboardInterrupt:
        return _say("Stopped. Earlier output is as it was. The same command resumes the run.", 130)
    except MemoryError:
        return _say("Error: out of memory. Use fewer draws or workers, or a larger machine.", 3)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        cause = f"a file could not be written or read{place}: {error.strerror or error}"
        return _say(f"Error: {cause}. Check the free space there and in the temporary folder.", 3)
    except Exception as error:
        if os.environ.get("HATBAND_DEBUG"):
            raise
        return _say(
            f"Error: hatband met a fault of its own ({type(error).__name__}: {error}). Please "
            "report it, with the traceback that HATBAND_DEBUG=1 shows.",
            3,
        )
    finally:
        signal.signal(signal.SIGTERM, before)
