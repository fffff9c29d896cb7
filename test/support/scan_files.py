"""One scan in every form of file, written with no reader of ours."""

import struct

import cv2
import numpy as np
from pypcd4 import Encoding, PointCloud


def millimetres(scan):
    return np.rint(np.nan_to_num(scan.depth) * 1000).astype(np.uint16)


def points(scan):
    return scan.camera.unproject(scan.depth)


def shuffled(scan):
    return np.random.default_rng(0).permutation(points(scan)[np.isfinite(scan.depth)])


def table(xyz, kind="<f4", **others):
    """Rows of x, y, z and the other columns, in the shape of the cloud."""
    columns = {axis: xyz[..., at].astype(kind) for at, axis in enumerate("xyz")} | others
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def _body(rows, is_text, newline):
    if not is_text:
        return rows.tobytes()
    layout = " ".join("%.9g" if rows[name].dtype.kind == "f" else "%d" for name in rows.dtype.names)
    return "".join(layout % row + newline for row in rows.ravel().tolist()).encode()


def write_pcd(path, rows, encoding="binary", newline="\n"):
    kinds = [rows.dtype[name] for name in rows.dtype.names]
    height, width = np.atleast_2d(rows).shape
    lines = [
        "# .PCD v0.7 - Point Cloud Data file format",
        "VERSION 0.7",
        "FIELDS " + " ".join(rows.dtype.names),
        "SIZE " + " ".join(str(kind.itemsize) for kind in kinds),
        "TYPE " + " ".join(kind.kind.upper() for kind in kinds),
        "COUNT" + " 1" * len(kinds),
        f"WIDTH {width}",
        f"HEIGHT {height}",
        "VIEWPOINT 0 0 0 1 0 0 0",
        f"POINTS {rows.size}",
        f"DATA {'binary' if encoding == 'binary_compressed' else encoding}",
    ]
    header = "".join(line + newline for line in lines).encode()
    path.write_bytes(header + _body(rows, encoding == "ascii", newline))
    if encoding == "binary_compressed":
        PointCloud.from_path(path).save(path, Encoding.BINARY_COMPRESSED)


def write_ply(path, rows, encoding="binary_little_endian", style="", newline="\n"):
    """The styles "obj_info" and "camera" are PCL's two ways to state rows and columns."""
    names = {"f4": "float", "f8": "double", "u1": "uchar", "u2": "uint16"}
    lines = ["ply", f"format {encoding} 1.0", "comment made for a test, à Liège"]
    if style == "obj_info":
        lines += [f"obj_info num_cols {rows.shape[1]}", f"obj_info num_rows {rows.shape[0]}"]
    lines.append(f"element vertex {rows.size}")
    lines += [f"property {names[rows.dtype[name].str[1:]]} {name}" for name in rows.dtype.names]
    tail = b""
    if style == "camera":
        lines += ["element face 0", "element camera 1", "property float focal"]
        lines += ["property int viewportx", "property int viewporty"]
        camera = np.rec.array([(0, *rows.shape[::-1])], "<f4,<i4,<i4")
        tail = _body(camera, encoding == "ascii", newline)
    if style == "faces":
        lines += ["element face 1", "property list uchar int vertex_indices"]
        tail = struct.pack("<B3i", 3, 0, 1, 2)
    header = "".join(line + newline for line in [*lines, "end_header"]).encode()
    path.write_bytes(header + _body(rows, encoding == "ascii", newline) + tail)


def write_image(path, values):
    path.write_bytes(cv2.imencode(path.suffix, values)[1].tobytes())


def big_endian_tiff(values, width=None, height=None, big=False, more=()):
    """One strip of 16-bit values, as classic TIFF or BigTIFF. The size can be made to lie."""
    data = values.astype(">u2").tobytes()
    height, width = height or values.shape[0], width or values.shape[1]
    start = 16 if big else 8
    tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: start, 278: height}
    tags |= {279: len(data), **dict(more)}
    if big:
        head = struct.pack(">2sHHHQ", b"MM", 43, 8, 0, start + len(data))
        entries = [struct.pack(">HHQQ", tag, 16, 1, tags[tag]) for tag in sorted(tags)]
        return head + data + struct.pack(">Q", len(tags)) + b"".join(entries) + bytes(8)
    head = struct.pack(">2sHI", b"MM", 42, start + len(data))
    entries = [struct.pack(">HHII", tag, 4, 1, tags[tag]) for tag in sorted(tags)]
    return head + data + struct.pack(">H", len(tags)) + b"".join(entries) + bytes(4)


def _holes_as(value):
    return lambda path, scan: np.save(path, np.nan_to_num(scan.depth, nan=value))


IMAGES = {
    "metres.npy": lambda path, scan: np.save(path, scan.depth),
    "holes as 0.npy": _holes_as(0),
    "holes as inf.npy": _holes_as(np.inf),
    "holes as -inf.npy": _holes_as(-np.inf),
    "one channel.npy": lambda path, scan: np.save(path, scan.depth[..., None]),
    "a batch of one.npy": lambda path, scan: np.save(path, scan.depth[None]),
    "by columns.npy": lambda path, scan: np.save(path, np.asfortranarray(scan.depth, "f8")),
    "big-endian.npy": lambda path, scan: np.save(path, scan.depth.astype(">f4")),
    "big-endian mm.npy": lambda path, scan: np.save(path, millimetres(scan).astype(">u2")),
    "float mm.npy": lambda path, scan: np.save(path, millimetres(scan).astype("f4")),
    "named.npz": lambda path, scan: np.savez(path, rgb=np.zeros((2, 2, 3)), depth=scan.depth),
    "unnamed.npz": lambda path, scan: np.savez_compressed(path, scan.depth),
    "depth.png": lambda path, scan: write_image(path, millimetres(scan)),
    "scène dépôt 2.PNG": lambda path, scan: write_image(path, millimetres(scan)),
    "float.tiff": lambda path, scan: write_image(path, scan.depth),
    "integer.tif": lambda path, scan: write_image(path, millimetres(scan)),
    "big-endian.tif": lambda path, scan: path.write_bytes(big_endian_tiff(millimetres(scan))),
    "bigtiff.tif": lambda path, scan: path.write_bytes(
        big_endian_tiff(millimetres(scan), big=True)
    ),
}
# These bring their own intrinsics.
CLOUDS = {
    "with K.npz": lambda path, scan: np.savez(path, depth=scan.depth, K=scan.camera.matrix),
    "organised.npy": lambda path, scan: np.save(path, points(scan)),
    "shuffled.npy": lambda path, scan: np.save(path, shuffled(scan)),
    "organised.pcd": lambda path, scan: write_pcd(path, table(points(scan))),
    "ascii.pcd": lambda path, scan: write_pcd(path, table(points(scan)), "ascii", " \r\n"),
    "compressed.pcd": lambda path, scan: write_pcd(path, table(points(scan)), "binary_compressed"),
    "shuffled.pcd": lambda path, scan: write_pcd(path, table(shuffled(scan), "<f8")),
    "shuffled ascii.pcd": lambda path, scan: write_pcd(path, table(shuffled(scan)), "ascii"),
    "one row of mm.pcd": lambda path, scan: write_pcd(path, table(points(scan) * 1000).ravel()),
    "organised.ply": lambda path, scan: write_ply(path, table(points(scan)), style="camera"),
    "ascii.ply": lambda path, scan: write_ply(path, table(points(scan)), "ascii", "obj_info"),
    "shuffled.ply": lambda path, scan: write_ply(path, table(shuffled(scan)), style="faces"),
    "shuffled ascii.ply": lambda path, scan: write_ply(
        path, table(shuffled(scan)), "ascii", newline="\r\n"
    ),
    "big-endian mm.ply": lambda path, scan: write_ply(
        path, table(np.nan_to_num(points(scan)) * 1000, ">f8"), "binary_big_endian"
    ),
}
FORMS = IMAGES | CLOUDS
