"""The exceptions that hatband raises, and helpers for wording them."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class HatbandError(Exception):
    """Any failure that hatband can explain. The message names the cause and the remedy."""


class InputError(HatbandError, ValueError):
    """The study, an argument or the data are wrong. The command line exits with 2."""


class UnsettledError(InputError):
    """A file leaves open what `setting` decides. `likely` is its likeliest value."""

    def __init__(self, message: str, setting: str = "", likely: str = "") -> None:
        super().__init__(message)
        self.setting, self.likely = setting, likely


class ComputationError(HatbandError, RuntimeError):
    """Valid input did not lead to a result. The command line exits with 3."""


class HatbandWarning(UserWarning):
    """A result stands, but its reader should know something about it."""


def warn(messages: Iterable[str]) -> None:
    """Show a result's warnings to a Python caller. Studies list them in their output instead."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hatband":
        frame, depth = frame.f_back, depth + 1  # so that they point at the caller's own line
    for message in messages:
        warnings.warn(message, HatbandWarning, stacklevel=depth)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those past `most`."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    folded = {str(item).casefold(): str(item) for item in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {listing(folded.values(), 20)}." if folded else "There are none."


def require_choice(setting: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    known = list(choices)
    if value not in known:
        raise InputError(f"{setting} cannot be '{value}'. {suggestion(value, known)}")
