"""The messages of a ROS 1 bag, from the front."""

from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from bin_picking.errors import InputError
from bin_picking.io.bags.records import (
    Channel,
    Damaged,
    Record,
    decompress,
    read_at_most,
    read_exactly,
)
from bin_picking.io.limits import MOST_RECORD_BYTES

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CHUNK_INFO, _CONNECTION = 2, 3, 5, 6, 7

_Fields = dict[bytes, bytes]


def read_ros1(stream: BinaryIO) -> Iterator[Record]:
    read_exactly(stream, len(MAGIC))
    channels: dict[bytes, Channel] = {}
    try:
        for header, data in _records(stream):
            if _number(header[b"op"]) == _CONNECTION:
                about = _fields(data)
                channels[header[b"conn"]] = Channel(
                    _text(header[b"topic"]),
                    _text(about[b"type"]).replace("/", "/msg/"),
                    "ros1",
                    _text(about.get(b"message_definition", b"")),
                )
            elif _number(header[b"op"]) == _MESSAGE:
                time = _number(header[b"time"][:4]) * 10**9 + _number(header[b"time"][4:8])
                yield Record(channels[header[b"conn"]], time, data)
    except KeyError:
        raise Damaged from None


def _records(stream: BinaryIO) -> Iterator[tuple[_Fields, bytes]]:
    """Each record's header and data, with those of a chunk in the chunk's place."""
    while True:
        header = _fields(_sized(stream))
        kind = _number(header[b"op"])
        if kind == _CHUNK_INFO:  # These come last.
            return
        if kind == _CHUNK:
            yield from _in_chunk(stream, header)
            continue
        yield header, _sized(stream)
        if kind == _BAG_HEADER and header.get(b"encryptor"):
            raise InputError("the bag is encrypted; run `rosbag decrypt` first")


def _in_chunk(stream: BinaryIO, header: _Fields) -> Iterator[tuple[_Fields, bytes]]:
    codec, size = _text(header[b"compression"]), _number(header[b"size"])
    stored = _number(read_exactly(stream, 4))
    if stored == 0:  # Still open when the recorder died: its content runs to the file's end.
        stored = size = MOST_RECORD_BYTES
    content = decompress(read_at_most(stream, stored), codec, size)
    records = BytesIO(content)
    while records.tell() < len(content):
        yield _fields(_sized(records)), _sized(records)
    if len(content) < size:
        raise Damaged


def _fields(data: bytes) -> _Fields:
    stream, fields = BytesIO(data), {}
    while stream.tell() < len(data):
        name, equals, value = _sized(stream).partition(b"=")
        if not equals:
            raise Damaged
        fields[name] = value
    return fields


def _sized(stream: BinaryIO) -> bytes:
    return read_exactly(stream, _number(read_exactly(stream, 4)))


def _number(data: bytes) -> int:
    return int.from_bytes(data[:8], "little")


def _text(data: bytes) -> str:
    return data.decode(errors="replace")
