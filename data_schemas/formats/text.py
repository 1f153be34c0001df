"""Bytes as editors and spreadsheets save them, to text."""

import codecs
import re

from ..core.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 1 << 16
_WESTERN = "cp1252"
_LETTER = "À-ÖØ-öø-ÿŒœŠšŽžŸ"
# Western text has single accents among plain letters. Other scripts, read as if Western, give
# long runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    rf"[{_LETTER}]{{4}}|[A-Za-z{_LETTER}][¡-¬¯±³¶¸¹¼-¾ƒ†‡ˆ‰‹›˜][A-Za-z{_LETTER}]|[\x80-\x9f\ufffd]"
)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Windows code page, with or without a byte-order mark."""
    return decode_and_tell(data, source, encoding)[0]


def decode_and_tell(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, and a warning if its code page had to be inferred (otherwise "")."""
    known = encoding or _declared_encoding(data)
    try:
        return data.decode(known or "utf-8").lstrip("\ufeff"), ""
    except LookupError:
        raise InputError(
            f"{source}: there is no encoding '{encoding}'. Try 'utf-8', 'utf-16' or 'cp1252'."
        ) from None
    except UnicodeError as failure:
        line = data.count(b"\n", 0, getattr(failure, "start", 0)) + 1
        if known or _is_mostly_utf8(data):
            raise InputError(
                f"{source}, line {line}: this is not {known or 'utf-8'} text like the rest of the "
                "file. Save the file again as UTF-8, or name its code page with encoding."
            ) from None
    page = _code_page(data, source)
    text = data.decode(page, errors="replace")
    word = re.search(r"[^\W\d]{0,20}[^\x00-\x7f]\w{0,20}", text)
    return text, (
        f"{source} is not UTF-8 and was read in the code page {page}, which gives "
        f"'{word[0] if word else ''}'. If that is misspelt, name the code page with encoding."
    )


def _declared_encoding(data: bytes) -> str | None:
    """The encoding that a mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - broken >= broken


def _code_page(data: bytes, source: str) -> str:
    found = re.finditer(rb"[^\x00-@]{0,40}[\x80-\xff][^\x00-@]{0,40}", data)
    words = dict.fromkeys(word[0] for word, _ in zip(found, range(20_000), strict=False))
    sample = b" ".join(words)
    if not _NOT_WESTERN.search(sample.decode(_WESTERN, errors="replace")):
        return _WESTERN
    from charset_normalizer import from_bytes

    pages = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
    best = from_bytes(sample, cp_isolation=pages).best()
    if best is None:
        raise InputError(
            f"{source} is not UTF-8 text, and its code page cannot be told from its content. "
            'Save it as UTF-8, or name the code page, as in encoding = "cp1251".'
        )
    return best.encoding
