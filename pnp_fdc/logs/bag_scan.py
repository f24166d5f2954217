"""Reads a bag's storage files from front to back, as far as they are whole. No index is needed."""

from __future__ import annotations

import io
import os
import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import apsw
import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_format import MAGIC, RECORD_HEAD

Raw = tuple[str, str, int, bytes]  # topic, type, time in nanoseconds, CDR


class Topic(NamedTuple):
    """`definition` is the text of its message type, in `encoding`. Older bags have none."""

    name: str
    type: str
    encoding: str = ""
    definition: str = ""
    serialization: str = "cdr"


_TYPE_WITHOUT_MSG = re.compile(r"\A(\w+)/(\w+)\Z")  # as Foxglove's writers name one
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_CHUNK_HEAD = struct.Struct("<QQQII")  # two times, plain size, CRC, length of the codec's name
_PAGE_SIZE, _PAGE_COUNT = slice(16, 18), slice(28, 32)  # in SQLite's header
_DAMAGE = (McapError, struct.error, KeyError, ValueError, RuntimeError, zstandard.ZstdError)


def scan_mcap(path: Path) -> Iterator[Raw]:
    return (found for found in _mcap_contents(path) if not isinstance(found, Topic))


def mcap_topics(path: Path) -> Iterator[Topic]:
    return (found for found in _mcap_contents(path) if isinstance(found, Topic))


def _mcap_contents(path: Path) -> Iterator[Raw | Topic]:
    types: dict[int, tuple[str, str, str]] = {0: ("", "", "")}
    channels: dict[int, tuple[str, str]] = {}
    try:
        for opcode, body in _file_records(path):
            if opcode == Opcode.MESSAGE:
                channel, _, time_ns, _ = _MESSAGE_HEAD.unpack_from(body)
                yield *channels[channel], time_ns, body[_MESSAGE_HEAD.size :]
            elif opcode == Opcode.SCHEMA:
                schema = records.Schema.read(_stream(body))
                types[schema.id] = (
                    _TYPE_WITHOUT_MSG.sub(r"\1/msg/\2", schema.name),
                    schema.encoding,
                    schema.data.decode(errors="replace"),
                )
            elif opcode == Opcode.CHANNEL:
                found = records.Channel.read(_stream(body))
                channels[found.id] = found.topic, types[found.schema_id][0]
                yield Topic(found.topic, *types[found.schema_id], found.message_encoding or "cdr")
    except _DAMAGE as error:
        raise InputError(f"{path}: the bag is damaged ({error}). Use another copy.") from error


def mcap_metadata(path: Path, name: str) -> dict[str, str]:
    """The metadata record of this name, if it comes before the first message."""
    try:
        for opcode, body in _file_records(path):
            if opcode == Opcode.MESSAGE:
                break
            if opcode == Opcode.METADATA:
                record = records.Metadata.read(_stream(body))
                if record.name == name:
                    return dict(record.metadata)
    except _DAMAGE as error:
        raise InputError(f"{path}: the bag is damaged ({error}). Use another copy.") from error
    return {}


def is_whole_mcap(path: Path) -> bool:
    """Whether it ends as a closed file does."""
    with open(path, "rb") as file:
        file.seek(max(path.stat().st_size - len(MAGIC), 1))
        return file.read() == MAGIC


def _stream(body: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(body))


def _file_records(path: Path) -> Iterator[tuple[int, bytes]]:
    with open(path, "rb") as file:
        if not MAGIC.startswith(file.read(len(MAGIC))):
            raise InputError(f"{path}: not an MCAP file. Give a bag's folder, or one of its files.")
        yield from _records(file, os.fstat(file.fileno()).st_size)


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """Opcodes and bodies, with chunks opened. A chunk that is cut gives what it still has."""
    left = size - file.tell()
    while left >= RECORD_HEAD.size:
        opcode, length = RECORD_HEAD.unpack(file.read(RECORD_HEAD.size))
        left -= RECORD_HEAD.size
        # A power cut leaves zeros where the data had not reached the disk.
        if opcode in (0, Opcode.DATA_END, Opcode.FOOTER):
            return
        body = file.read(min(length, left))
        left -= length
        if opcode == Opcode.CHUNK:
            plain = _open_chunk(body, whole=left >= 0)
            yield from _records(io.BytesIO(plain), len(plain))
        elif left >= 0:
            yield opcode, body


def _open_chunk(body: bytes, *, whole: bool) -> bytes:
    if not whole and len(body) < _CHUNK_HEAD.size + len("zstd") + 8:
        return b""
    *_, crc, name_length = _CHUNK_HEAD.unpack_from(body)
    name_end = _CHUNK_HEAD.size + name_length
    codec, data = body[_CHUNK_HEAD.size : name_end], body[name_end + 8 :]
    if codec == b"zstd":
        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
    elif codec == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data)
    elif codec:
        raise ValueError(f"unknown compression {codec[:20]!r}")
    if whole and crc and zlib.crc32(data) != crc:
        raise ValueError("a chunk fails its checksum")
    return data


def is_sound_sqlite(path: Path) -> bool:
    """Whether a database was closed, and has all of its pages. Reading may leave an empty log."""
    log = Path(f"{path}-wal")
    if log.exists() and log.stat().st_size:
        return False
    pages, rest = divmod(path.stat().st_size, _page_size(path))
    return not rest and pages >= _in_header(path, _PAGE_COUNT)


def scan_sqlite(path: Path) -> Iterator[Raw]:
    """The rows of a database that was never closed, or is cut short, in the order of writing."""
    with _database(path) as database, suppress(apsw.CorruptError):  # the first page that is missing
        topics = _topics_in(path, database)
        query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        for key, time_ns, data in database.execute(query):
            if key in topics:
                yield *topics[key], time_ns, data


def sqlite_topics(path: Path) -> Iterator[Topic]:
    with _database(path) as database:
        topics, definitions = _topics_in(path, database), {}
        with suppress(apsw.Error):  # the table is there from Iron on
            query = (
                "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
            )
            definitions = {
                kind: (encoding, text) for kind, encoding, text in database.execute(query)
            }
    return (Topic(name, kind, *definitions.get(kind, ())) for name, kind in topics.values())


@contextmanager
def _database(path: Path) -> Iterator[apsw.Connection]:
    with tempfile.TemporaryDirectory() as scratch:
        name, flags = f"{path.resolve().as_uri()}?immutable=1", apsw.SQLITE_OPEN_READONLY
        if not is_sound_sqlite(path):
            # On a copy, since SQLite folds its log into the file, and fills a cut page with zeros.
            copy, size = Path(scratch, "bag.db3"), path.stat().st_size
            shutil.copyfile(path, copy)
            os.truncate(copy, size - size % _page_size(path))
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}-wal", f"{copy}-wal")
            name, flags = copy.as_uri(), apsw.SQLITE_OPEN_READWRITE
        with closing(apsw.Connection(name, flags | apsw.SQLITE_OPEN_URI)) as database:
            yield database


def _topics_in(path: Path, database: apsw.Connection) -> dict[int, tuple[str, str]]:
    try:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        rows = database.execute("SELECT id, name, type FROM topics")
        return {key: (name, type_name) for key, name, type_name in rows}
    except apsw.Error as error:
        raise InputError(
            f"{path}: not a rosbag2 database, or its list of topics is lost ({error})."
        ) from error


def _page_size(path: Path) -> int:
    size = _in_header(path, _PAGE_SIZE)
    return size if size > 1 else 2**16


def _in_header(path: Path, place: slice) -> int:
    with open(path, "rb") as file:
        return int.from_bytes(file.read(place.stop)[place])
