"""An MCAP file that is whole at every moment, so that a killed run needs no repair.

While it is open, the file reads

    magic, header, records, gap, data end, footer, magic

The gap is a private record, which readers skip. New records are written inside it, and come to
light with one last write of nine bytes over its head. Closing puts the summary in its place.
"""

from __future__ import annotations

import os
import struct
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode

from pnp_fdc.logs.bag_format import MAGIC, RECORD_HEAD

GAP = 0x80
_PAGE = 4096
_GROWTH = 64 * _PAGE
# A message's opcode and length, then its channel, sequence number, log time and publish time.
_MESSAGE_HEAD = struct.Struct("<BQHIQQ")
# A message index's opcode and length, then its channel and the length of its times and offsets.
_INDEX_HEAD = struct.Struct("<BQHI")


def _encode(*items: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for item in items:
        item.write(builder)
    return bytes(builder.end())


_DATA_END = _encode(records.DataEnd(data_section_crc=0))
_PLAIN_END = _DATA_END + _encode(records.Footer(0, 0, 0)) + MAGIC


class _Storage:
    """The bytes on disk, changed only in steps that each leave a readable file."""

    def __init__(self, path: Path, start: bytes) -> None:
        self._file = open(path, "xb", buffering=0)  # noqa: SIM115
        self.position = len(start)  # of the gap
        self._gap_end = self.position + RECORD_HEAD.size
        self._write(0, start + self._gap_head(self.position, self._gap_end) + _PLAIN_END)

    def append(self, data: bytes) -> None:
        # A kill can part a write at a page boundary, so the next gap's head must not lie on one.
        if -(self.position + len(data)) % _PAGE < RECORD_HEAD.size:
            data += RECORD_HEAD.pack(GAP, 0)
        end = self.position + len(data)
        self._reserve(end + RECORD_HEAD.size)
        head, rest = data[: RECORD_HEAD.size], data[RECORD_HEAD.size :]
        self._write(self.position + len(head), rest + self._gap_head(end, self._gap_end))
        self._write(self.position, head)
        self.position = end

    def finish(self, summary: Iterable[bytes]) -> None:
        """End the file with these pieces, of which the last are the footer and the magic."""
        end = self.position + RECORD_HEAD.size
        for piece in chain([_DATA_END[RECORD_HEAD.size :]], summary):
            self._reserve(end + len(piece))
            self._write(end, piece)
            end += len(piece)
        self._file.truncate(end)
        self._write(self.position, _DATA_END[: RECORD_HEAD.size])

    def close(self) -> None:
        self._file.close()

    def _reserve(self, end: int) -> None:
        if end <= self._gap_end:
            return
        gap_end = (end // _GROWTH + 1) * _GROWTH
        # The gap first swallows the old ending, which still closes the file until there is a new.
        self._write(self.position, self._gap_head(self.position, gap_end))
        try:
            self._write(gap_end, _PLAIN_END)
        except OSError:
            self._file.truncate(self._gap_end + len(_PLAIN_END))
            self._write(self.position, self._gap_head(self.position, self._gap_end))
            raise
        self._gap_end = gap_end

    @staticmethod
    def _gap_head(start: int, end: int) -> bytes:
        return RECORD_HEAD.pack(GAP, end - start - RECORD_HEAD.size)

    def _write(self, offset: int, data: bytes) -> None:
        left = memoryview(data)
        while left:
            count = os.pwrite(self._file.fileno(), left, offset)
            left, offset = left[count:], offset + count


class McapFile:
    """Writes the `mcap` library's records as compressed, indexed chunks.

    The library's own writer keeps every chunk's index in memory. Here they wait on disk.
    """

    def __init__(self, path: Path) -> None:
        self._storage = _Storage(path, MAGIC + _encode(records.Header("ros2", "pnp_fdc")))
        self._chunk_indexes = tempfile.TemporaryFile(dir=path.parent, buffering=0)  # noqa: SIM115
        self._compressor = zstandard.ZstdCompressor(level=1)
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._metadata: list[records.MetadataIndex] = []
        self._declarations = RecordBuilder()
        self._chunk = bytearray()
        self._places: dict[int, list[int]] = defaultdict(list)  # by channel: times and offsets
        self._chunk_count = 0
        self.counts: Counter[int] = Counter()  # of messages on disk, by channel
        self.start_time = 0
        self.end_time = 0

    def add_metadata(self, name: str, values: dict[str, str]) -> None:
        data = _encode(records.Metadata(name=name, metadata=values))
        self._metadata.append(records.MetadataIndex(self._storage.position, len(data), name))
        self._storage.append(data)

    def add_schema(self, name: str, definition: str) -> int:
        schema = records.Schema(
            id=len(self._schemas) + 1, name=name, encoding="ros2msg", data=definition.encode()
        )
        self._schemas.append(schema)
        schema.write(self._declarations)
        return schema.id

    def add_channel(self, topic: str, schema: int, metadata: dict[str, str]) -> int:
        channel = records.Channel(
            id=len(self._channels) + 1,
            topic=topic,
            message_encoding="cdr",
            metadata=metadata,
            schema_id=schema,
        )
        self._channels.append(channel)
        channel.write(self._declarations)
        return channel.id

    def add_message(self, channel: int, data: bytes, time_ns: int) -> int:
        """Returns how many bytes wait for `flush`."""
        # Readers of a file without its index need the times in order, even if the clock is set.
        logged = self.end_time = max(self.end_time, time_ns)
        chunk, length = self._chunk, _MESSAGE_HEAD.size - RECORD_HEAD.size + len(data)
        if not chunk and not self.counts:
            self.start_time = logged
        self._places[channel] += logged, len(chunk)
        chunk += _MESSAGE_HEAD.pack(Opcode.MESSAGE, length, channel, 0, logged, time_ns)
        chunk += data
        return len(chunk)

    def flush(self) -> None:
        if self._declarations.count:
            self._storage.append(self._declarations.end())
        if self._places:
            self._write_chunk()

    def finish(self) -> None:
        self.flush()
        self._storage.finish(self._summary())

    def close(self) -> None:
        self._storage.close()
        self._chunk_indexes.close()

    def _write_chunk(self) -> None:
        plain, places = self._chunk, self._places
        self._chunk, self._places = bytearray(), defaultdict(list)
        chunk = records.Chunk(
            compression="zstd",
            data=self._compressor.compress(plain),
            message_start_time=min(entries[0] for entries in places.values()),
            message_end_time=self.end_time,
            uncompressed_crc=zlib.crc32(plain),
            uncompressed_size=len(plain),
        )
        start, data, offsets = self._storage.position, bytearray(_encode(chunk)), {}
        length = len(data)
        for channel, entries in places.items():
            offsets[channel] = start + len(data)
            pairs = struct.pack(f"<{len(entries)}Q", *entries)
            size = _INDEX_HEAD.size - RECORD_HEAD.size + len(pairs)
            data += _INDEX_HEAD.pack(Opcode.MESSAGE_INDEX, size, channel, len(pairs)) + pairs
        index = records.ChunkIndex(
            chunk_length=length,
            chunk_start_offset=start,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            message_index_length=len(data) - length,
            message_index_offsets=offsets,
            uncompressed_size=len(plain),
        )
        self._storage.append(bytes(data))
        self._chunk_count += 1
        self.counts.update({channel: len(entries) // 2 for channel, entries in places.items()})
        left = memoryview(_encode(index))
        while left:
            left = left[self._chunk_indexes.write(left) :]

    def _summary(self) -> Iterator[bytes]:
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self.counts,
            chunk_count=self._chunk_count,
            message_count=self.counts.total(),
            message_start_time=self.start_time,
            message_end_time=self.end_time,
            metadata_count=len(self._metadata),
            schema_count=len(self._schemas),
        )
        self._chunk_indexes.seek(0)
        groups: dict[int, Iterable[bytes]] = {
            Opcode.SCHEMA: [_encode(*self._schemas)],
            Opcode.CHANNEL: [_encode(*self._channels)],
            Opcode.STATISTICS: [_encode(statistics)],
            Opcode.CHUNK_INDEX: iter(lambda: self._chunk_indexes.read(_GROWTH), b""),
            Opcode.METADATA_INDEX: [_encode(*self._metadata)],
        }
        start = position = self._storage.position + len(_DATA_END)
        offsets = []
        for opcode, pieces in groups.items():
            group_start = position
            for piece in pieces:
                position += len(piece)
                yield piece
            if position > group_start:
                offsets.append(records.SummaryOffset(opcode, group_start, position - group_start))
        footer = records.Footer(summary_start=start, summary_offset_start=position, summary_crc=0)
        yield _encode(*offsets, footer) + MAGIC
