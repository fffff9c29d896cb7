"""A user's CAD model: STEP, or a mesh in metres or millimetres, watertight or not."""

import codecs
import io
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np
import trimesh
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.array_cache import cached_arrays

MOST_BYTES = 256 * 2**20
MOST_TRIANGLES = 2_000_000
_MOST_VERTICES = 3 * MOST_TRIANGLES
_STEP = (".step", ".stp")
_SUFFIXES = (".stl", ".obj", ".ply", *_STEP)
_STEP_BYTES, _CHORD, _BEND = 32 * 2**20, 0.02, 0.2  # Its tolerances, in millimetres and radians.
_SMALLEST, _LARGEST = 0.002, 1.0  # Metres. Less than 1000 to 1, so that only one unit can fit.
_LARGEST_SCALED = 5.0  # Where the user has given the unit.
_LONGEST_HEADER = 2**16
_STL_HEADER, _STL_TRIANGLE = 84, 50
_CURE = "simplify it, or export it with a coarser tolerance"


def read_mesh(path: Path, scale: float | None = None, largest: float = _LARGEST) -> trimesh.Trimesh:
    """The mesh in metres, in the file's own frame. `scale` is in metres per unit.

    Without it, a mesh that would be longer than `largest` is taken to be in millimetres.
    """
    if scale is not None and not 0 < scale < np.inf:
        raise InputError(f"{path}: the scale must be a positive number of metres, not {scale:g}")
    is_step = path.suffix.lower() in _STEP
    if is_step and scale is not None:
        raise InputError(f"{path}: a STEP file states its own unit; leave the scale out")
    mesh = _parse(path)
    longest = float(mesh.extents.max())
    scale = 1.0 if is_step else scale
    if scale is None:
        scale = 1.0 if longest <= largest else 0.001
        if not _SMALLEST <= longest * scale <= largest:
            raise InputError(
                f"{path}: the mesh is {longest:g} units long, which is not a part of "
                f"{_SMALLEST * 1000:g} mm to {largest:g} m in either metres or millimetres; "
                "give its scale"
            )
    elif not _SMALLEST <= longest * scale <= _LARGEST_SCALED:
        raise InputError(
            f"{path}: at {scale:g} m a unit the part is {longest * scale:g} m long, not "
            f"{_SMALLEST * 1000:g} mm to {_LARGEST_SCALED:g} m; the scale of millimetres is 0.001"
        )
    if np.linalg.matrix_rank(mesh.vertices - mesh.vertices[0], tol=1e-6 * longest) < 3:
        raise InputError(f"{path}: the mesh is flat; give it its real thickness")
    return trimesh.Trimesh(mesh.vertices * scale, mesh.faces)


def _parse(path: Path) -> trimesh.Trimesh:
    kind = path.suffix.lower()
    if kind not in _SUFFIXES:
        raise InputError(f"{path}: a mesh must be one of {', '.join(_SUFFIXES)}")
    try:
        if path.exists() and not path.is_file():  # Opening a pipe could wait for ever.
            raise InputError("not a file")
        with path.open("rb") as stored:
            if (size := os.fstat(stored.fileno()).st_size) > MOST_BYTES:
                raise InputError(
                    f"the file is {size / 2**20:,.0f} MiB, and the limit {MOST_BYTES >> 20} MiB; "
                    f"{_CURE}"
                )
            file = _without_mark(stored)
            if kind in _STEP:
                return _tessellate(file.read())
            _check_counts(file, kind, size)
            file.seek(0)
            with np.errstate(all="ignore"):
                mesh = trimesh.load_mesh(
                    _in_ascii(file.read(), kind), kind[1:], skip_materials=True
                )
                if len(mesh.faces) > MOST_TRIANGLES:  # Polygons were counted as one each.
                    raise _too_many(len(mesh.faces), "triangles", MOST_TRIANGLES)
                if len(mesh.faces) == 0 or not mesh.area > 0:
                    raise InputError("the file holds no triangles")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception as error:  # trimesh's parsers raise whatever a damaged file provokes.
        raise InputError(f"{path}: not a readable mesh: {error}") from None
    return mesh


def _tessellate(content: bytes) -> trimesh.Trimesh:
    """In metres. The bodies of an assembly make one part."""
    if len(content) > _STEP_BYTES:
        raise InputError(f"a STEP file's limit is {_STEP_BYTES >> 20} MiB; export the one part")
    if b"END-ISO-10303-21" not in content:
        raise InputError("it is not a whole STEP file; export it again")

    def tessellate() -> dict[str, Array]:
        import cascadio  # Slow to import.

        glb = cascadio.load(content, tol_linear=_CHORD, tol_angular=_BEND, use_parallel=False)
        if not glb or not len((mesh := trimesh.load_mesh(io.BytesIO(glb), "glb")).faces):
            raise InputError("the STEP file holds no solid or surface")
        return {"vertices": mesh.vertices, "faces": mesh.faces}

    arrays = cached_arrays("step-1", (np.frombuffer(content, np.uint8),), tessellate)
    if len(arrays["faces"]) > MOST_TRIANGLES:
        raise _too_many(len(arrays["faces"]), "triangles", MOST_TRIANGLES)
    return trimesh.Trimesh(arrays["vertices"], arrays["faces"])


def _without_mark(file: BinaryIO) -> BinaryIO:
    """Text as Windows saves it, made plain: a byte-order mark would hide an OBJ's first vertex."""
    start = file.read(3)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            return io.BytesIO((start + file.read()).decode("utf-16").encode())
    elif start == codecs.BOM_UTF8 and b"\0" not in (rest := file.read()):
        return io.BytesIO(rest)
    file.seek(0)
    return file


def _check_counts(file: BinaryIO, kind: str, size: int) -> None:
    """Refuse a mesh past the limits before it is parsed."""
    head = file.read(_LONGEST_HEADER)
    if kind == ".ply":
        header, end, _ = head.partition(b"end_header")
        if not end:
            raise InputError("not a readable mesh: it has no PLY header")
        for name, digits in re.findall(rb"element\s+(\S+)\s+\+?(\d{1,30})", header):
            what, most = (
                ("faces", MOST_TRIANGLES) if name == b"face" else ("vertices", _MOST_VERTICES)
            )
            if int(digits) > most:
                raise _too_many(int(digits), what, most)
            if int(digits) > size:
                raise InputError(f"the file is too short for its {int(digits):,} {what}")
    elif kind == ".obj":
        if (faces := _count(file, b"\nf")) > MOST_TRIANGLES:
            raise _too_many(faces, "faces", MOST_TRIANGLES)
        if (vertices := _count(file, b"\nv ")) > _MOST_VERTICES:
            raise _too_many(vertices, "vertices", _MOST_VERTICES)
        # A polygon is one line but many triangles. A plain line has four words or so.
        if (words := _count(file, b" ") - 4 * _count(file, b"\n")) > 3 * MOST_TRIANGLES:
            raise _too_many(words, "corners", 3 * MOST_TRIANGLES)
    elif _is_binary_stl(head):  # No text STL within the size has too many triangles.
        claimed = int.from_bytes(head[_STL_HEADER - 4 : _STL_HEADER], "little")
        if claimed > MOST_TRIANGLES:
            raise _too_many(claimed, "triangles", MOST_TRIANGLES)
        if size < _STL_HEADER + _STL_TRIANGLE * claimed:
            raise InputError(f"the file is too short for its {claimed:,} triangles")


def _is_binary_stl(content: bytes) -> bool:
    return len(content) >= _STL_HEADER and b"\0" in content[: _STL_HEADER + _STL_TRIANGLE]


def _in_ascii(content: bytes, kind: str) -> BinaryIO:
    """Names and comments come in any code page, and none of them is needed."""
    if kind == ".stl" and _is_binary_stl(content):
        return io.BytesIO(content)
    end = content.index(b"end_header") if kind == ".ply" else len(content)
    return io.BytesIO(content[:end].translate(bytes(range(128)) + b"_" * 128) + content[end:])


def _count(file: BinaryIO, word: bytes) -> int:
    file.seek(0)
    total, carried = 0, b"\n"[: len(word) - 1]
    while block := file.read(2**22):
        total += (carried + block).count(word)
        carried = block[len(block) + 1 - len(word) :]
    return total


def _too_many(count: int, what: str, most: int) -> InputError:
    return InputError(f"the mesh claims {count:,} {what}, and the limit is {most:,}; {_CURE}")


@cache
def longest_chord(path: Path, scale: float | None) -> float:
    hull = read_mesh(path, scale).convex_hull.vertices
    reach = hull @ np.vstack([np.eye(3), Rotation.create_group("I").apply((0.2, 0.4, 0.8944))]).T
    return float(pdist(hull[np.union1d(reach.argmin(axis=0), reach.argmax(axis=0))]).max())
