"""Writing the calibrated scenario as the user's editor had saved theirs."""

from __future__ import annotations

import itertools
import re
import shutil
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.scenario.text import plain_lines

_STAMP = "# Calibrated by pnp-fdc"
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252")


def stamped(text: str, samples: int, margin: float, *, valid: bool) -> str:
    """With a last line that says where the numbers are from, in the place of an earlier one."""
    kept = "\n".join(line for line in text.split("\n") if not line.startswith(_STAMP))
    return (
        f"{kept.rstrip(chr(10))}\n\n{_STAMP} on {samples} samples, with a margin of {margin:g}. "
        f"{'' if valid else 'The validation FAILED. '}Fitted bounds are evidence, not proof.\n"
    )


def encoded_like(text: str, original: bytes, original_text: str) -> bytes:
    """In the original's encoding, with its byte-order mark and its line ends."""
    for encoding in _ENCODINGS:
        try:
            decoded = original.decode(encoding, "replace" if encoding == "cp1252" else "strict")
        except UnicodeDecodeError:
            continue
        if plain_lines(decoded) == original_text:
            ends = {
                "\n": decoded.count("\n") - decoded.count("\r\n"),
                "\r\n": decoded.count("\r\n"),
            }
            end = (
                max(ends, key=ends.__getitem__) if "\n" in decoded or "\r" not in decoded else "\r"
            )
            mark = "\ufeff" * decoded.startswith("\ufeff")
            text = mark + text.replace("\n", end)
            return _in_code_page(text, original) if encoding == "cp1252" else text.encode(encoding)
    return text.encode()


def _in_code_page(text: str, original: bytes) -> bytes:
    """Every code page is read as cp1252. The five bytes that it lacks are put back in order."""
    lacking = iter(re.findall(b"[\x81\x8d\x8f\x90\x9d]", original))
    first, *rest = (part.encode("cp1252", errors="replace") for part in text.split("\ufffd"))
    return first + b"".join(next(lacking, b"?") + part for part in rest)


def save(path: Path, content: bytes, source: Path) -> Path | None:
    """A kill never leaves half a file. If `path` is the source, returns where that was kept."""
    path, backup = path.resolve(), None
    part = _unused(path, "part")
    try:
        if path.exists() and path.samefile(source):
            backup = Path(shutil.copy2(path, _unused(path, "orig")))
        part.write_bytes(content)
        if path.exists():
            shutil.copymode(path, part)
        part.replace(path)
    except OSError as error:
        part.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from error
    return backup


def _unused(path: Path, suffix: str) -> Path:
    names = (path.with_name(f"{path.name}.{suffix}{n or ''}") for n in itertools.count())
    return next(name for name in names if not name.exists())
