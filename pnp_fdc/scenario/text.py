"""Reading users' text files, however their editor saved them."""

from __future__ import annotations

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from pnp_fdc.errors import InputError

MAX_FILE_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int | None = MAX_FILE_BYTES) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    try:
        with open(path, "rb") as file:
            data = file.read(-1 if max_bytes is None else max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if max_bytes is not None and len(data) > max_bytes:
        raise InputError(
            f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB. Is it the right file?"
        )
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: broken {error.encoding} at byte {error.start}. Save it again as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text, in UTF-8.")
    return plain_lines(text)


def plain_lines(text: str) -> str:
    """Drop byte-order marks and the DOS end-of-file mark, and make every line end a newline."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def quoted(text: str) -> str:
    """A user's words, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower()[:100], by_case, n=1, cutoff=0.65)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    if not choices:
        return "There are none here: remove it, or declare it first."
    return f"Choose from {', '.join(choices[:16])}{', ...' if len(choices) > 16 else '.'}"
