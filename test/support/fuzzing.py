"""Each parser with valid samples, and seeded ways to damage them. scripts/fuzz.py runs it long."""

import io
import json
import random
import re
import struct
import zipfile
from dataclasses import fields, is_dataclass, replace
from functools import partial

import bag_making as ros
import numpy as np
import scan_files
import trimesh

from bin_picking.checkout.prices import read_prices
from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.cad.database import load_database
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.bags.message_types import decode
from bin_picking.io.bags.reader import Bag
from bin_picking.io.files.cameras import read_camera, read_cloud_camera, read_depth_scale
from bin_picking.io.files.depth import read_scan
from bin_picking.io.files.images import read_image
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.messages.frames import frame_values
from bin_picking.io.messages.intrinsics import camera_from_msg
from bin_picking.io.resources import config_dir
from bin_picking.prediction.features.vector import FEATURES
from bin_picking.prediction.forest import Forest, Trees, hand_of, load_forest
from bin_picking.settings.cell import load_cell

CAMERA = Camera(12, 9, 20.0, 20.0, 5.5, 4.0)
K = CAMERA.matrix.ravel().tolist()
SCAN = Scan(np.where(np.eye(9, 12), np.nan, 0.5 + np.arange(12) / 500).astype("f4"), CAMERA)
INTEGERS = (0, 1, 2, 3, 7, 127, 255, 256, 4096, 2**15, 2**16 - 1, 2**24, 2**31 - 1, 2**32 - 1)
FLOATS = (0.0, -1.0, 1e-40, 1e-300, 1e38, 1e300, np.nan, np.inf, -np.inf)
WORDS = (
    *map(str, INTEGERS + FLOATS),
    *(
        "",
        "-1",
        "9" * 30,
        "9" * 400,
        ".nan",
        ".inf",
        "1e999",
        "0x10",
        "1,5",
        "yes",
        "null",
        "~x/a.b",
    ),
    *(
        "[]",
        "{}",
        "[[1], 2]",
        "{1: 2}",
        "&a [1]",
        "*a",
        "<<",
        "!!set {1}",
        "!!binary AA==",
        "? [1]",
    ),
    *(
        "2026-13-01",
        "2026-01-01",
        '"\\0.yaml"',
        '"\\ud800.stl"',
        "é" * 300,
        "\n---\n",
        "\t",
        "list",
    ),
)
GRASPS = """version: 1
mesh: {area: 0.004, centre: [0, 0, 0], lower: [-0.02, -0.01, -0.01], upper: [0.02, 0.01, 0.01]}
hand: {type: parallel, max_opening: 0.05}
tiers: [0.6, 0.3]
grasps:
  - {id: a, priority: 0.5, position: [0, 0, 0], approach: [0, 0, 1], closing: [0, 1, 0],
     width: 0.02, opening: 0.03, depth: 0.005, swivel: 0.3}
learned: {revision: 1, counted: {log: 9}, grasps: {a: {priority: 0.7, attempts: 9, successes: 7}}}
"""


def mutate_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        # Most of a format's structure lies at its two ends.
        near = rng.randint(0, min(len(data), 256))
        at = rng.choice((near, len(data) - near, rng.randint(0, len(data))))
        span, way = rng.choice((1, 2, 8, 64)), rng.randrange(10)
        if way < 2:
            data[at : at + 1] = rng.randbytes(1)
        elif way == 2:
            packed = struct.pack(rng.choice(("<I", ">I", "<Q")), rng.choice(INTEGERS))
            data[at : at + len(packed)] = packed
        elif way == 3:
            data[at : at + 4] = struct.pack("<f", rng.choice((1e38, -1e38, 1e-40, np.nan, np.inf)))
        elif way == 4:
            del data[at : rng.choice((at + span, len(data)))]
        elif way == 5:
            data[at:at] = data[rng.randint(0, len(data)) :][:span] * rng.choice((1, 50))
        elif words := list(re.finditer(rb"[-\w.]+|\[[^\[\]]*\]", bytes(data[:4096]))):
            word = rng.choice(words)
            other = rng.choice(WORDS).encode() if way < 9 else rng.choice(words)[0]
            data[word.start() : word.end()] = other
    return bytes(data)


def mutate_file(data, rng):
    """Half of the archives are damaged inside, where their checksums would hide it from us."""
    if not data.startswith(b"PK") or rng.random() < 0.5:
        return mutate_bytes(data, rng)
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(
                name, mutate_bytes(old.read(name), rng) if name == victim else old.read(name)
            )
    return out.getvalue()


def mutate_message(value, rng):
    """One field gets another value of its own type, as a faulty publisher might give it."""
    if is_dataclass(value):
        name = rng.choice([one.name for one in fields(value) if one.name[0].islower()])
        return replace(value, **{name: mutate_message(getattr(value, name), rng)})
    if isinstance(value, np.ndarray) and value.dtype == np.uint8:
        return ros.octets(mutate_bytes(value.tobytes(), rng))
    if isinstance(value, list | np.ndarray):
        changed = value.copy()
        if len(value):
            at = rng.randrange(len(value))
            changed[at] = mutate_message(value[at], rng)
        return changed
    if isinstance(value, str):
        return rng.choice([*ros.KINDS, mutate_bytes(value.encode(), rng).decode(errors="replace")])
    return rng.choice(FLOATS if isinstance(value, float) else INTEGERS)


class Parser:
    def __init__(self, read, samples, mutate):
        self._read, self._samples, self._mutate = read, samples, mutate
        for sample in samples:
            read(sample)  # Each must be valid, or its mutants would test little.

    def accepts_mutant(self, seed):
        rng = random.Random(seed)
        try:
            self._read(self._mutate(rng.choice(self._samples), rng))
        except InputError:
            return False
        return True


def of_files(read, paths):
    def write_and_read(sample):
        sample[0].write_bytes(sample[1])
        read(sample[0])

    samples = [(path, path.read_bytes()) for path in paths]
    return Parser(write_and_read, samples, lambda one, rng: (one[0], mutate_file(one[1], rng)))


def of_texts(read, texts, folder):
    for number, text in enumerate(texts):
        (folder / f"{number}.yaml").write_text(text, "utf-8")
    return of_files(read, sorted(folder.iterdir()))


def scans(suffixes, folder):
    def read(path):
        for camera in (folder / "K.txt", None)[
            : 1 + (path.name in scan_files.CLOUDS or "grey" in path.name)
        ]:
            scan = read_scan(path, camera)
            assert scan.depth.shape == (scan.camera.height, scan.camera.width)
            assert scan.depth.dtype == np.float32 and not (scan.depth <= 0).any()
            assert scan.intensity is None or scan.intensity.shape == scan.depth.shape

    np.savetxt(folder / "K.txt", CAMERA.matrix)
    for name, write in scan_files.FORMS.items():
        write(folder / name, SCAN)
    xyz, grey = scan_files.points(SCAN), np.full((9, 12), 99, np.uint8)
    scan_files.write_pcd(folder / "grey.pcd", scan_files.table(xyz, rgb=grey.astype("f4")).ravel())
    scan_files.write_ply(
        folder / "grey.ply", scan_files.table(xyz, r=grey, g=grey, b=grey), "ascii"
    )
    return of_files(read, [path for path in sorted(folder.iterdir()) if path.suffix in suffixes])


def pictures(folder):
    for suffix in ("jpg", "webp", "bmp", "ppm"):
        scan_files.write_image(folder / f"a.{suffix}", np.arange(240, dtype="u1").reshape(8, 10, 3))
    return of_files(read_image, sorted(folder.iterdir()))


def cameras(folder):
    def read(path):
        read_depth_scale(path)
        read_camera(path, 12, 9)
        read_cloud_camera(path, scan_files.shuffled(SCAN))

    roi = "roi: {x_offset: 2, y_offset: 0, width: 24, height: 18}"
    texts = [
        f"%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n  data: {K}\nD: [0.1, 0, 0, 0, 0]",
        f"width: 30\nheight: 20\nk: {K}\nbinning_x: 2\nbinning_y: 2\n{roi}\n---\n",
        json.dumps({"0": {"cam_K": K, "depth_scale": 0.1}, "1": {"cam_K": K}}),
        "20 0 5.5\n0 20 4\n0 0 1\n",
    ]
    return of_texts(read, texts, folder)


def shipped(kind, read, folder):
    paths = sorted((config_dir() / kind).glob("*.yaml"))
    return of_texts(read, [path.read_text("utf-8") for path in paths], folder)


def databases(folder):
    def read(path):
        database = load_database(path)
        assert len(database.frames) == len(database.priorities) == len(database.tiers)

    return of_texts(read, [GRASPS], folder)


def forests(folder):
    def read(path):
        load_forest(path, gripper).probabilities(np.zeros((2, len(FEATURES)), np.float32))

    gripper, whole = load_gripper("parallel"), partial(np.array, dtype="i4")
    children = whole([1, -1, -1]), whole([2, -1, -1])
    trees = Trees(whole([0]), whole([1, 0, 0]), np.zeros(3), *children, np.full(3, 0.5))
    Forest(trees, FEATURES[:2], 0.0, hand_of(gripper), "harada", 9).save(folder / "forest.npz")
    return of_files(read, [folder / "forest.npz"])


def meshes(folder):
    box = trimesh.creation.box((30, 20, 10))
    for name, kind in (
        ("a.stl", "stl"),
        ("b.stl", "stl_ascii"),
        ("a.obj", "obj"),
        ("a.ply", "ply"),
    ):
        box.export(folder / name, kind)
    box.export(folder / "b.ply", encoding="ascii")
    return of_files(read_mesh, sorted(folder.iterdir()))


def frames():
    whole, xyz = scan_files.millimetres(SCAN), scan_files.points(SCAN)
    return [
        ros.image(whole, "16UC1", ">", padding=4),
        ros.image(SCAN.depth, "32FC1"),
        *(ros.compressed_depth(v, codec) for v in (whole, SCAN.depth) for codec in ("png", "rvl")),
        ros.cloud(xyz, padding=3),
        ros.cloud(scan_files.shuffled(SCAN), ">f8", (0, 8, 16), 24),
    ]


def messages(_folder):
    def read(pair):
        frame_values(pair[0], pair[1] and camera_from_msg(pair[1]))

    def mutate(pair, rng):
        if pair[1] and rng.random() < 0.3:
            return pair[0], mutate_message(pair[1], rng)
        return mutate_message(pair[0], rng), pair[1]

    info = ros.camera_info(replace(CAMERA, distortion=(0.1, 0.0, 0.0, 0.0, 0.0)))
    samples = [(frame, info) for frame in frames()] + [(frame, None) for frame in frames()[-2:]]
    return Parser(read, samples, mutate)


def bags(folder):
    def read(path):
        with Bag(path) as bag:
            for record in bag.records():
                decode(record)

    sent = [
        ("/info", ros.camera_info(CAMERA)),
        *((f"/t{n}", f) for n, f in enumerate(frames()[::3])),
    ]
    for storage, compressions in (
        ("mcap", ("none", "storage", "file", "message")),
        ("sqlite3", ("none", "file")),
        ("ros1", ("none", "bz2", "lz4")),
    ):
        for compression in compressions:
            ros.write_bag(folder / f"{storage}-{compression}.bag", sent, storage, compression)
    paths = [
        path for path in sorted(folder.rglob("*")) if path.is_file() and path.suffix != ".yaml"
    ]
    return of_files(read, paths)


PARSERS = {
    "arrays": partial(scans, (".npy", ".npz")),
    "depth-images": partial(scans, (".png", ".tif", ".tiff")),
    "pcd": partial(scans, (".pcd",)),
    "ply": partial(scans, (".ply",)),
    "pictures": pictures,
    "cameras": cameras,
    "cells": partial(shipped, "cells", load_cell),
    "grippers": partial(shipped, "grippers", load_gripper),
    "prices": partial(of_texts, read_prices, ["code,name,price\n4006381333931,Pen,1.20\n"]),
    "databases": databases,
    "forests": forests,
    "meshes": meshes,
    "messages": messages,
    "bags": bags,
}
