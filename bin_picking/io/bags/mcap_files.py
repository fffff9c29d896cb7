"""The messages of an MCAP file, from the front."""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from bin_picking.io.bags.records import (
    Channel,
    Damaged,
    Record,
    Warn,
    decompress,
    read_at_most,
    read_exactly,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F


def read_mcap(stream: BinaryIO, warn: Warn) -> Iterator[Record]:
    read_exactly(stream, len(MAGIC))
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    for kind, body in _records(stream, warn):
        fields = BytesIO(body)
        if kind == _SCHEMA:
            (key,) = _unpack(fields, "<H")
            name, _, definition = _text(fields), _text(fields), _text(fields)
            schemas[key] = name, definition
        elif kind == _CHANNEL:
            key, schema = _unpack(fields, "<HH")
            topic, serialization = _text(fields), _text(fields)
            name, definition = schemas.get(schema, ("", ""))
            if name.count("/") == 1:  # As ROS 1 names a type.
                name = name.replace("/", "/msg/")
            channels[key] = Channel(topic, name, serialization, definition)
        elif kind == _MESSAGE:
            key, _, time, _ = _unpack(fields, "<HIQQ")
            if key in channels:
                yield Record(channels[key], time, fields.read())
            else:
                warn("has messages whose topic is lost")


def _records(stream: BinaryIO, warn: Warn) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and body, with those of a chunk in the chunk's place."""
    while True:
        kind, size = _head(stream)
        if kind in (_DATA_END, _FOOTER):
            return
        if kind != _CHUNK:
            yield kind, read_exactly(stream, size)
            continue
        body = read_at_most(stream, size)
        is_whole = len(body) == size
        try:
            yield from _in_chunk(BytesIO(body), is_whole)
        except Damaged as damage:
            if not is_whole:
                raise
            warn(f"{damage}; one chunk is left out")


def _in_chunk(chunk: BinaryIO, is_whole: bool) -> Iterator[tuple[int, bytes]]:
    _, _, size, checksum = _unpack(chunk, "<QQQI")
    codec = _text(chunk)
    content = decompress(read_at_most(chunk, *_unpack(chunk, "<Q")), codec, size)
    if is_whole and (len(content) != size or checksum not in (0, zlib.crc32(content))):
        raise Damaged
    records = BytesIO(content)
    while records.tell() < len(content):
        kind, length = _head(records)
        yield kind, read_exactly(records, length)


def _head(stream: BinaryIO) -> tuple[int, int]:
    kind, size = _unpack(stream, "<BQ")
    if kind == 0:  # After a power cut, a file can end in zeros.
        raise Damaged
    return kind, size


def _unpack(stream: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, read_exactly(stream, struct.calcsize(layout)))


def _text(stream: BinaryIO) -> str:
    return read_exactly(stream, *_unpack(stream, "<I")).decode(errors="replace")
