"""Files past the limits, or whose headers lie. Run this to time their refusal under a 2 GB cap:

.venv/bin/python test/oversized_files.py
"""

import io
import json
import os
import resource
import struct
import tempfile
import time
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
from scan_files import big_endian_tiff

from bin_picking.errors import InputError
from bin_picking.grasping.cad.database import load_database
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.cameras import read_camera
from bin_picking.io.files.depth import read_scan
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.files.photographs import read_grey
from bin_picking.prediction.forest import load_forest
from bin_picking.settings.cell import load_cell

CAP = 2 * 10**9
MEBIBYTE = 2**20


def zeros_deflated(mebibytes, start=b""):
    """A raw deflate stream. After a full flush, the same input gives the same block again."""
    packer = zlib.compressobj(wbits=-15)
    head = packer.compress(start) + packer.flush(zlib.Z_FULL_FLUSH)
    block = packer.compress(bytes(MEBIBYTE)) + packer.flush(zlib.Z_FULL_FLUSH)
    return head + block * mebibytes + packer.flush()


def png(side):
    def chunk(kind, body):
        return struct.pack(f">I4s{len(body)}sI", len(body), kind, body, zlib.crc32(kind + body))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 16, 0, 0, 0, 0))
    pixels = chunk(b"IDAT", b"\x78\x9c" + zeros_deflated(2 * side * side // MEBIBYTE + 1))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")


def tiff(side, more=()):
    packed = b"\x78\x9c" + zeros_deflated(1800)
    strip = np.frombuffer(packed[: len(packed) // 2 * 2], ">u2")[None]
    return big_endian_tiff(strip, side, side, more=[(259, 8), *more])


def npy_header(shape, kind="<f4"):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": kind, "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def npz(start, mebibytes, claimed=None, name="depth.npy"):
    """Stored, and then declared to be deflated, so that nothing has to be packed."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, zeros_deflated(mebibytes, start))
        member = archive.getinfo(name)
        member.compress_type = zipfile.ZIP_DEFLATED
        member.file_size = claimed or len(start) + mebibytes * MEBIBYTE
    return file.getvalue()


def many_arrays():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number in range(1000):
            archive.writestr(f"{number:02000}.npy", b"")
    return file.getvalue()


def pcd(width, height, encoding, count=1, body=b"0 0 1\n"):
    return (
        f"VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 {count}\nWIDTH {width}\n"
        f"HEIGHT {height}\nPOINTS {width * height}\nDATA {encoding}\n"
    ).encode() + body


def ply(count, encoding="binary_little_endian"):
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    return f"ply\nformat {encoding} 1.0\nelement vertex {count}\n{properties}end_header\n".encode()


def aliases(levels, copies, line="a{0}: &a{0} [{1}]"):
    lines = [line.format(n + 1, ", ".join([f"*a{n}"] * copies)) for n in range(levels)]
    return "\n".join(["a0: &a0 {x: 1}", *lines]).encode()


def camera(path):
    return read_camera(path, 640, 480)


def forest(path):
    return load_forest(path, load_gripper("parallel"))


LIMIT, SHORT = "limit", "too short"
JPEG = b"\xff\xd8\xff\xc0" + struct.pack(">HBHHB3B", 11, 8, 30000, 30000, 1, 1, 0x11, 0)
# The reader, the content (a number is that many zeros), and what the refusal must say.
CASES = {
    "bomb.png": (read_scan, lambda: png(30000), LIMIT),
    "bomb.tif": (read_scan, lambda: tiff(30000), LIMIT),
    "tiles.tif": (read_scan, lambda: tiff(100, [(322, 30000), (323, 30000)]), LIMIT),
    "channels.tif": (read_scan, lambda: tiff(5000, [(277, 100)]), LIMIT),
    "jpeg inside.png": (read_scan, lambda: JPEG, LIMIT),
    "bomb.jpg": (read_grey, lambda: JPEG, LIMIT),
    "picture.tif": (read_grey, lambda: tiff(30000), LIMIT),
    "huge.npy": (read_scan, lambda: npy_header((10**5, 10**5)), LIMIT),
    "channels.npy": (read_scan, lambda: npy_header((480, 640, 10**4)), LIMIT),
    "lying.npy": (read_scan, lambda: npy_header((5000, 5000)), SHORT),
    "bomb.npz": (read_scan, lambda: npz(npy_header((30000, 30000)), 3500), LIMIT),
    "understated.npz": (read_scan, lambda: npz(npy_header((5000, 5000)), 3500, 200), "as .npz"),
    "header.npz": (read_scan, lambda: npz(b"\x93NUMPY\2\0\0\0\0\xc0", 3500), "header"),
    "arrays.npz": (read_scan, many_arrays, LIMIT),
    "huge.pcd": (read_scan, lambda: pcd(10**5, 10**5, "binary"), LIMIT),
    "lying.pcd": (read_scan, lambda: pcd(5000, 5000, "binary"), SHORT),
    "lying ascii.pcd": (read_scan, lambda: pcd(10**7, 1, "ascii"), SHORT),
    "fields.pcd": (read_scan, lambda: pcd(1, 1, "binary", count=10**9), LIMIT),
    "bomb.pcd": (
        read_scan,
        lambda: pcd(640, 480, "binary_compressed", body=struct.pack("<IIH", 2, 2**32 - 1, 0)),
        LIMIT,
    ),
    "no lines.pcd": (read_scan, lambda: 2**30, "no header"),
    "long.pcd": (read_scan, lambda: 3 * 2**30, LIMIT),
    "huge.ply": (read_scan, lambda: ply(10**12), LIMIT),
    "lying.ply": (read_scan, lambda: ply(10**7, "ascii"), SHORT),
    "mesh.ply": (read_mesh, lambda: ply(10**9), LIMIT),
    "mesh.stl": (read_mesh, lambda: bytes(80) + struct.pack("<I", 10**9), LIMIT),
    "long.stl": (read_mesh, lambda: 3 * 2**30, LIMIT),
    "mesh.obj": (read_mesh, lambda: b"v 0 0 0\n" + b"f 1 1 1\n" * 2_000_001, LIMIT),
    "deep.yaml": (load_cell, lambda: b"a: " + b"[" * 10**6, LIMIT),
    "deep lists.yaml": (load_gripper, lambda: b"- " * 10**6, LIMIT),
    "deep.json": (camera, lambda: b'{"K":' * 10**5 + b"1" + b"}" * 10**5, LIMIT),
    "fairly deep.json": (camera, lambda: b'{"K":' * 100 + b"1" + b"}" * 100, LIMIT),
    "aliases.yaml": (load_cell, lambda: aliases(20, 9), LIMIT),
    "merges.yaml": (load_database, lambda: aliases(20, 9, "a{0}: &a{0} {{<<: [{1}]}}"), LIMIT),
    "alias chain.yaml": (camera, lambda: aliases(5000, 1), LIMIT),
    "loop.yaml": (camera, lambda: b"K: &a [*a]", "holds itself"),
    "number.yaml": (load_gripper, lambda: b"force: " + b"1:" * 10**6 + b"1", LIMIT),
    "values.yaml": (load_cell, lambda: b"- 1\n" * 10**6, LIMIT),
    "values.json": (load_cell, lambda: json.dumps([0] * 10**6).encode(), LIMIT),
    "long.yaml": (load_cell, lambda: 3 * 2**30, LIMIT),
    "size.yaml": (camera, lambda: b"{width: 1e6, height: 1e6, K: [9,0,4,0,9,3,0,0,1]}", LIMIT),
    "forest.npz": (forest, lambda: npz(npy_header((10**9,)), 3900, name="left.npy"), "too large"),
    "understated forest.npz": (forest, lambda: npz(npy_header((9,)), 3900, 164), "not a sound"),
}


def write(folder, name):
    path, content = folder / name, CASES[name][1]()
    path.write_bytes(b"" if isinstance(content, int) else content)
    if isinstance(content, int):
        os.truncate(path, content)  # Sparse, so it takes no room.
    return path


def refusal(path):
    try:
        CASES[path.name][0](path)
    except InputError as error:
        return str(error).removeprefix(str(path))
    raise AssertionError(f"{path.name} was accepted")


def refusal_and_peak(path):
    """The message, and the most bytes that Python and NumPy held meanwhile."""
    tracemalloc.start()
    try:
        return refusal(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    for name, (_, _, cause) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            path, began = write(Path(folder), name), time.process_time()
            message = refusal(path)
            print(f"{time.process_time() - began:6.3f} s  {name}{message:.110}", flush=True)
            assert cause in message
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(CASES)} files refused; the process peaked at {peak:.0f} MiB")
