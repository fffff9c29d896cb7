"""The points and colours of PCD and PLY files. Both hold a table, with a row for each point.

A header's claims are checked against the limits and the file's length before anything is
allocated. Errors do not name the file, and damage may raise ValueError and others.
"""

import codecs
import os
import re
import struct
import warnings
from collections.abc import Collection
from functools import partial
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import lzf
import numpy as np
from pydantic import ValidationError

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.files.photographs import as_grey
from bin_picking.io.limits import check_byte_count, check_image_size, check_point_count

_LONGEST_HEADER = _LONGEST_LINE = 2**16
_MOST_COLUMNS = 4096
_BLOCK = 2**19  # Bytes: more than any row, and few enough to stay in the cache.
_PCD_HEADER_LINES = 10
_COLOURS = (("red", "green", "blue"), ("r", "g", "b"), ("intensity",), ("scalar_intensity",))
_PACKED_COLOURS = ("rgb", "rgba")
_VIEWPORT = ("viewporty", "viewportx")  # Where PCL keeps a PLY's rows and columns.
_WANTED = {*"xyz", *_PACKED_COLOURS, *_VIEWPORT, *(name for names in _COLOURS for name in names)}
_PLY_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4"}
_PLY_TYPES |= {"uint": "u4", "float": "f4", "double": "f8"}
_PLY_TYPES |= {np.dtype(code).name: code for code in (*_PLY_TYPES.values(), "i8", "u8")}

Columns = list[tuple[str, np.dtype]]


class Cloud(NamedTuple):
    points: Array  # Float32: (H, W, 3) if the cloud is organised, and otherwise (N, 3).
    grey: Array | None  # uint8, a value for each point.


def read_pcd(file: BinaryIO) -> Cloud:
    from pypcd4 import MetaData  # Slow to import, and only PCD needs it.

    lines = [line for line in _header(file, "DATA") if not line.startswith("#")]
    if len(lines) > _PCD_HEADER_LINES:
        raise ValueError("its header has lines that are not PCD's")
    # As PCL does: any version is read alike, and the lines that older ones lack have defaults.
    given = {words[0]: words[1:] for words in map(str.split, lines)}
    fields = given.pop("COLUMNS", given.get("FIELDS", []))
    usual = {"FIELDS": fields, "SIZE": ["4"] * len(fields), "TYPE": ["F"] * len(fields)}
    usual |= {"COUNT": ["1"] * len(fields), "WIDTH": given.get("POINTS", []), "HEIGHT": ["1"]}
    lines = [
        " ".join([key, *words]) for key, words in (usual | given | {"VERSION": [".7"]}).items()
    ]
    try:
        header = MetaData.parse_header(lines)
    except ValidationError as error:
        raise ValueError(f"its {error.errors()[0]['loc'][0]} is missing or wrong") from None
    check_point_count(count := header.points)
    if min(header.width, header.height) > 1:
        check_image_size(header.width, header.height)
    if header.width * header.height != count:
        raise ValueError(f"{count:,} points are not {header.width}×{header.height}")
    if sum(header.count) > _MOST_COLUMNS:
        raise InputError(f"its fields are past the limit of {_MOST_COLUMNS:,}; keep x, y and z")
    if not len(header.fields) == len(header.size) == len(header.type) == len(header.count):
        raise ValueError("its FIELDS, SIZE, TYPE and COUNT differ in length")
    row = header.build_dtype()
    columns = [(name, row[name]) for name in row.names or ()]
    if header.data.value in ("ascii", "binary") or count == 0:
        table = _table(file, columns, count, header.data.value == "ascii")
    else:
        table = _compressed_table(file, columns, count)
    return _cloud(table, header.height, header.width)


def read_ply(file: BinaryIO) -> Cloud:
    """The vertices. Faces are ignored."""
    lines = _header(file, "end_header")
    encoding, elements = _ply_layout(lines)
    tables = {}
    for name, count, columns in elements:
        if columns is None and count:
            break  # Rows with lists differ in length, so what follows them is hard to find.
        if name != "camera" and "vertex" in tables and count:
            break
        tables[name] = _table(file, columns or [], count, encoding == "ascii")
    if "vertex" not in tables:
        raise ValueError("it does not begin with vertices of plain numbers")
    camera = tables.get("camera", {})
    shape = [int(camera[name][0]) for name in _VIEWPORT if len(camera.get(name, ()))]
    notes = " ".join(line for line in lines if line.startswith(("obj_info", "comment")))
    sides = [
        re.search(rf"(?i)\b(?:{names})[ =:]+(\d{{1,9}})", notes)
        for names in ("num_rows|height", "num_cols|width")
    ]
    shape = shape if len(shape) == 2 else [int(side[1]) for side in sides if side]
    return _cloud(tables["vertex"], *(shape if len(shape) == 2 else (1, 1)))


def _ply_layout(lines: list[str]) -> tuple[str, list[tuple[str, int, Columns | None]]]:
    """The encoding, and each element's name, count and columns: None if one of them is a list."""
    encoding, elements = "", list[Any]()
    for line in lines:
        match line.split():
            case ["format", name, _] if name in _PLY_ORDERS:
                encoding = name
            case ["element", name, count] if count.isdecimal():
                elements.append([name, int(count), []])
            case ["property", "list", *_] if elements:
                elements[-1][2] = None
            case ["property", kind, name] if elements and encoding and kind in _PLY_TYPES:
                if (columns := elements[-1][2]) is not None:
                    columns.append((name, np.dtype(_PLY_ORDERS[encoding] + _PLY_TYPES[kind])))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header has the line {line!r:.60}")
    return encoding, elements


def _header(file: BinaryIO, last_word: str) -> list[str]:
    lines = []
    while file.tell() < _LONGEST_HEADER and (raw := file.readline(_LONGEST_LINE)):
        if line := raw.removeprefix(codecs.BOM_UTF8).decode(errors="replace").strip():
            lines.append(line)
        if line.startswith(last_word):
            return lines
    raise ValueError(f"it has no header that ends in {last_word}")


def _bytes_left(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size - file.tell()


def _table(file: BinaryIO, columns: Columns, count: int, is_text: bool) -> dict[str, Array]:
    """The columns that are of use, by their names in lower case."""
    check_point_count(count)
    wanted = {name.lower(): at for at, (name, _) in enumerate(columns) if name.lower() in _WANTED}
    row = np.dtype([(str(at), kind) for at, (_, kind) in enumerate(columns)])
    check_byte_count(count * (8 * len(wanted) if is_text else row.itemsize))
    if count * (2 * len(columns) - 1 if is_text else row.itemsize) > _bytes_left(file):
        raise ValueError(f"it is too short for its {count:,} points")
    if count == 0 or not columns:
        return {name: np.empty(0, row[at]) for name, at in wanted.items()}
    if not is_text:
        table = {name: np.empty(count, row[at]) for name, at in wanted.items()}
        for start in range(0, count, step := _BLOCK // row.itemsize):
            rows = np.frombuffer(file.read(min(step, count - start) * row.itemsize), row)
            for name, at in wanted.items():
                table[name][start : start + step] = rows[str(at)]
        return table
    numbers = _text_rows(file, count, wanted.values() or [0]).T
    with np.errstate(over="ignore", invalid="ignore"):
        return {name: numbers[i].astype(row[at]) for i, (name, at) in enumerate(wanted.items())}


def _compressed_table(file: BinaryIO, columns: Columns, count: int) -> dict[str, Array]:
    """It holds column after column, so each is used where it lies."""
    packed, unpacked = struct.unpack("<II", file.read(8))
    needed = count * sum(kind.itemsize for _, kind in columns)
    check_byte_count(max(unpacked, needed))
    if packed > _bytes_left(file) or unpacked < needed:
        raise ValueError(f"it is too short for its {count:,} points")
    data, table, offset = lzf.decompress(file.read(packed), unpacked), {}, 0
    if data is None or len(data) != unpacked:
        raise ValueError(f"it does not unpack to the {unpacked:,} bytes that it claims")
    for name, kind in columns:
        table[name.lower()] = np.frombuffer(data, kind, count, offset)
        offset += count * kind.itemsize
    return table


def _text_rows(file: BinaryIO, count: int, columns: Collection[int]) -> Array:
    lines = islice(iter(partial(file.readline, _LONGEST_LINE), b""), 2 * count + 100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About blank lines.
        numbers = np.loadtxt(lines, usecols=list(columns), max_rows=count, ndmin=2)
    if len(numbers) < count:
        raise ValueError(f"it is too short for its {count:,} points")
    return numbers


def _cloud(table: dict[str, Array], height: int, width: int) -> Cloud:
    if not {*"xyz"} <= table.keys():
        raise InputError("the points have no x, y and z; export the cloud with its coordinates")
    count = len(table["z"])
    shape = (height, width) if min(height, width) > 1 and height * width == count else (count,)
    if len(shape) == 2:
        check_image_size(width, height)
    points = np.empty((count, 3), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for index, axis in enumerate("xyz"):
            points[:, index] = table[axis]
        grey = _grey(table) if count else None
    return Cloud(points.reshape(*shape, 3), None if grey is None else grey.reshape(shape))


def _grey(table: dict[str, Array]) -> Array | None:
    for name in _PACKED_COLOURS:
        if name in table and (packed := table[name]).itemsize == 4:
            # The bits are 0xAARRGGBB, even where the field is declared a float.
            octets = packed.astype(packed.dtype.newbyteorder("<")).view(np.uint8)
            return as_grey(octets.reshape(1, -1, 4)[..., :3], blue_first=True)
    for names in _COLOURS:
        if {*names} <= table.keys():
            return as_grey(np.dstack([table[name] for name in names]), blue_first=False)
    return None
