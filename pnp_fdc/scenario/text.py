"""Reading users' text files, however their editor saved them."""

from __future__ import annotations

import codecs
import difflib
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pnp_fdc.errors import InputError

MAX_FILE_BYTES = 16 * 2**20
_SNIFFED = 400

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int | None = MAX_FILE_BYTES) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    with _opened(path) as file:
        data = file.read(-1 if max_bytes is None else max_bytes + 1)
        if max_bytes is not None and len(data) > max_bytes:
            raise InputError(
                f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB. Is it the right file?"
            )
        return plain_lines(_only_text(path, _decode(data)))


def read_lines(path: str | Path, longest: int) -> Iterator[str]:
    """The same line by line, for a file of any size. A line is cut after `longest` characters."""
    with _opened(path) as file:
        encoding = _wide_encoding(file.read(_SNIFFED))
        file.seek(0)
        errors = "strict" if encoding else "surrogateescape"
        text = io.TextIOWrapper(file, encoding or "utf-8-sig", errors)
        while line := text.readline(longest):
            if not line.isascii():
                if not encoding:
                    line = _narrow_text(line.encode(errors=errors))
                line = line.replace("\ufeff", "")
            yield _only_text(path, line).rstrip("\x1a")


@contextmanager
def _opened(path: str | Path) -> Iterator[BinaryIO]:
    try:
        with open(path, "rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: broken {error.encoding} at byte {error.start}. Save it again as UTF-8."
        ) from None


def _only_text(path: str | Path, text: str) -> str:
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text, in UTF-8.")
    return text


def plain_lines(text: str) -> str:
    """Drop byte-order marks and the DOS end-of-file mark, and make every line end a newline."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data[:_SNIFFED]):
        return data.decode(encoding)
    return _narrow_text(data.removeprefix(codecs.BOM_UTF8))


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the start of a file shows one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrow_text(data: bytes) -> str:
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
