"""A file's bytes, out of whatever compression they came in, within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from ..core.errors import InputError, UnsettledError, listing, suggestion
from ..core.limits import UNPACKED

_CHUNK = 1 << 22
_SMALL = 1 << 27  # what may be held before the full size is known
_RATIO = 300  # real tables shrink 3 to 50 times
_LAYERS = 3


def _zstandard(file: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_STREAMS: dict[tuple[bytes, ...], Callable[[io.BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\x00",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): _zstandard,
}


def check_size(unpacked: int, packed: int, source: str) -> None:
    """Refuse content that is too large, or that swells as no real table does."""
    UNPACKED.check(unpacked, f"{source} unpacks to at least")
    if unpacked > max(_SMALL, _RATIO * packed) and not os.environ.get(UNPACKED.variable):
        raise InputError(
            f"{source} unpacks to more than {_RATIO} times its size, which real tables do not. "
            f"If you trust it, set {UNPACKED.variable} to the most bytes it may take."
        )


def unpack(data: bytes, source: str, member: str | None = None) -> bytes:
    """The content of a gzip, bzip2, xz, zstd or zip file. A workbook is left as it is."""
    packed = len(data)
    for _ in range(_LAYERS):
        opener = next((o for marks, o in _STREAMS.items() if data.startswith(marks)), None)
        if opener is not None:
            data = _inflate(opener, data, packed, source)
        elif data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if "xl/workbook.xml" in archive.namelist():
                    check_size(sum(part.file_size for part in archive.infolist()), packed, source)
                    return data
                chosen = _member(archive, source, member)
                check_size(chosen.file_size, packed, source)
                with archive.open(chosen) as stream:
                    data = stream.read(chosen.file_size + 1)
        else:
            return data
    raise InputError(f"{source} is compressed {_LAYERS} times or more. Unpack it first.")


def _inflate(opener: Callable[[io.BytesIO], Any], data: bytes, packed: int, source: str) -> bytes:
    """Streams do not state their size, so a large one is measured first and read second."""
    chunks, size = [], 0
    with opener(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_size(size, packed, source)
            if size <= _SMALL:
                chunks.append(chunk)
    if size <= _SMALL:
        return b"".join(chunks)
    chunks.clear()
    with opener(io.BytesIO(data)) as stream:
        return bytes(stream.read(size))


def _member(archive: zipfile.ZipFile, source: str, member: str | None) -> zipfile.ZipInfo:
    if {"content.xml", "[Content_Types].xml"} & set(archive.namelist()):
        raise InputError(f"{source} is a kind of document that is not read. Save it as .xlsx.")
    files = {
        part.filename: part
        for part in archive.infolist()
        if not part.is_dir() and not PurePosixPath(part.filename).name.startswith(".")
    }
    if member is not None:
        named = [name for name in files if member in (name, PurePosixPath(name).name)]
        if len(named) != 1:
            raise InputError(f"{source} holds no file '{member}'. {suggestion(member, files)}")
        return files[named[0]]
    tables = [name for name in files if "readme" not in name.casefold()]
    if not tables:
        raise InputError(f"{source} holds no table. Download or pack it again.")
    if len(tables) > 1:
        largest = max(tables, key=lambda name: files[name].file_size)
        message = f'{source} holds {listing(files)}. Choose one with member = "{largest}".'
        raise UnsettledError(message, "member", largest)
    return files[tables[0]]
