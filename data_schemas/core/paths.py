"""Paths as users write them, the same in Python, in a study and on any system."""

import errno
import os
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from .errors import ComputationError, HatbandError, InputError

AnyPath: TypeAlias = str | os.PathLike[str]
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO}


def as_path(given: AnyPath, folder: Path | None = None) -> Path:
    """A path in which `~` is the home folder and either slash divides folders.

    A relative one starts from `folder`, by default the current one.
    """
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A path must be text or a pathlib.Path, not {type(given).__name__}.")
    text = os.fsdecode(given)
    if "\0" in text:
        raise InputError("A path holds a character that no file name can.")
    if "\\" in text and not os.path.lexists(Path(folder or "", text)):
        text = text.replace("\\", "/")
    # Unlike pathlib's, this leaves a name such as ~$trade.xlsx alone.
    return Path(folder or "", os.path.expanduser(text))  # noqa: PTH111


def write_failure(what: object, failure: OSError, elsewhere: str) -> HatbandError:
    """The error for a failed write: the user's if the place is wrong, the machine's if it is full.

    `elsewhere` says how to choose another place, as in "choose another folder with --out".
    """
    cause = f"Cannot write {what}: {failure.strerror or failure}."
    if failure.errno in _NO_ROOM:
        return ComputationError(f"{cause} Free some space, or {elsewhere}.")
    return InputError(f"{cause} {elsewhere[0].upper()}{elsewhere[1:]}.")


def write_whole(path: Path, content: bytes, elsewhere: str = "choose another place") -> None:
    """Write all of a file or none of it, so that a failure leaves an earlier one as it was."""
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{os.urandom(6).hex()}.unfinished")
    try:
        draft.write_bytes(content)
        with suppress(FileNotFoundError):
            if not os.access(target, os.W_OK) and target.exists():
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as failure:
        raise write_failure(path, failure, elsewhere) from None
    finally:
        with suppress(OSError):
            draft.unlink()
