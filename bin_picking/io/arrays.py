"""NumPy's .npy and .npz, read only once their headers have shown them to be within the limits."""

import io
import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.io.limits import check_byte_count

_LONGEST_HEADER = 2**14
_LONGEST_DIRECTORY = 2**20  # Bytes: some 15,000 arrays.
# How each of a zip file's closing records begins, and where it has the directory's length.
_CLOSING_RECORDS = ((b"PK\5\6", "<12xI"), (b"PK\6\6", "<40xQ"))


def read_array(
    file: IO[bytes], size: int, check_shape: Callable[[tuple[int, ...]], None] | None = None
) -> Array:
    """The array in a .npy file of `size` bytes. Raises ValueError and others if it is damaged."""
    header = io.BytesIO(file.read(_LONGEST_HEADER))
    if not header.getvalue().startswith(np.lib.format.MAGIC_PREFIX):
        raise ValueError("it is not plain numbers as numpy.save writes them")
    try:
        if np.lib.format.read_magic(header) == (1, 0):
            shape, _, kind = np.lib.format.read_array_header_1_0(header)
        else:
            shape, _, kind = np.lib.format.read_array_header_2_0(header)
    except Exception:  # It is Python's syntax, whose parser raises many things.
        raise ValueError("an array's header is damaged") from None
    if kind.hasobject:
        raise ValueError("it is not plain numbers, and pickled objects are never loaded")
    if check_shape:
        check_shape(shape)
    check_byte_count(needed := abs(math.prod(shape)) * max(kind.itemsize, 1))
    if needed > size:
        raise ValueError(f"it is too short for an array of {shape}")
    file.seek(0)
    return np.asarray(np.lib.format.read_array(file, allow_pickle=False))


class Archive:
    """The arrays of an .npz file, of which only those asked for are unpacked."""

    def __init__(self, packed: zipfile.ZipFile) -> None:
        self._packed = packed
        self.members = {one.filename.removesuffix(".npy"): one for one in packed.infolist()}

    def read(
        self, name: str, check_shape: Callable[[tuple[int, ...]], None] | None = None
    ) -> Array:
        member = self.members[name]
        # Python unpacks the other methods without a bound.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is not packed as numpy.savez packs")
        with self._packed.open(member) as file:
            array = read_array(file, member.file_size, check_shape)
            if file.read(1):  # Only at the end is the checksum tested.
                raise ValueError(f"{name!r:.40} is longer than its header says")
        return array


@contextmanager
def open_archive(file: IO[bytes]) -> Iterator[Archive]:
    file.seek(max(0, file.seek(0, io.SEEK_END) - 2**17))
    tail = file.read()
    if (end := tail.rfind(_CLOSING_RECORDS[0][0])) >= 0:
        for (start, layout), at in zip(_CLOSING_RECORDS, (end, end - 76), strict=True):
            if at >= 0 and tail.startswith(start, at):
                (length,) = struct.unpack_from(layout, tail.ljust(at + 48), at)
                if length > _LONGEST_DIRECTORY:
                    raise ValueError("its list of arrays is past the limit of 1 MiB")
    with zipfile.ZipFile(file) as packed:
        yield Archive(packed)
