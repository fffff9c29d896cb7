"""What the readers of the three storage formats share.

rosbags decodes the messages, but its readers need the index at a file's end, which a recording
that was cut short lacks, and they decompress without a bound. Ours go from the front instead.
"""

import bz2
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import lz4.frame
from backports import zstd

from bin_picking.errors import InputError
from bin_picking.io.limits import MOST_RECORD_BYTES

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_BLOCK = 2**22

Warn: TypeAlias = Callable[[str], None]


class Channel(NamedTuple):
    topic: str
    type: str  # Such as sensor_msgs/msg/Image.
    serialization: str  # "cdr" or "ros1".
    definition: str = ""  # As .msg or IDL text; empty in older bags.


class Record(NamedTuple):
    channel: Channel
    time: int  # Nanoseconds, by the recorder's clock.
    data: bytes


class Damaged(Exception):
    """Nothing can be read beyond this point. The reason follows the file's name."""

    def __init__(self, reason: str = "is cut short or damaged") -> None:
        super().__init__(reason)


def check_record_size(size: int) -> None:
    if size > MOST_RECORD_BYTES:
        raise Damaged(f"has a record of {size:,} bytes, past the limit of {MOST_RECORD_BYTES:,}")


def read_at_most(stream: BinaryIO, size: int) -> bytes:
    """Fewer bytes at the stream's end. Memory is taken for what is there, not what is claimed."""
    blocks, total = [], 0
    while total < size:
        try:
            block = stream.read1(min(size - total, _BLOCK))  # type: ignore[attr-defined]
        except (EOFError, zstd.ZstdError):  # A compressed file that is cut short, or damaged.
            break
        if not block:
            break
        blocks.append(block)
        total += len(block)
        if total > _BLOCK:
            check_record_size(size)
    return b"".join(blocks)


def read_exactly(stream: BinaryIO, size: int) -> bytes:
    if len(data := read_at_most(stream, size)) < size:
        raise Damaged
    return data


def decompress(data: bytes, codec: str, size: int) -> bytes:
    """At most `size` bytes. Data that is cut short gives its beginning."""
    if codec in ("", "none"):
        return data
    if codec not in _DECOMPRESSORS:
        raise InputError(f"the compression {codec!r:.40} is none of {', '.join(_DECOMPRESSORS)}")
    check_record_size(size)
    try:
        return bytes(_DECOMPRESSORS[codec]().decompress(data, size))
    except (zstd.ZstdError, RuntimeError, OSError):
        raise Damaged from None


def decompress_message(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself. No CDR message begins as those do."""
    if not data.startswith(ZSTD_MAGIC):
        return data
    try:
        size = zstd.get_frame_info(data).decompressed_size
    except zstd.ZstdError:
        raise Damaged from None
    return decompress(data, "zstd", MOST_RECORD_BYTES if size is None else size)
