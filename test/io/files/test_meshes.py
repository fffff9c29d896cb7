import re
from contextlib import suppress

import numpy as np
import pytest
import trimesh
from scipy.spatial import ConvexHull

from bin_picking.errors import InputError
from bin_picking.io.files import meshes
from bin_picking.io.files.meshes import read_mesh
from bin_picking.sim.parts.convex_pieces import convex_pieces

SIDES = np.array([0.04, 0.02, 0.01])


@pytest.mark.parametrize("suffix", ["stl", "STL", "obj", "ply"])
@pytest.mark.parametrize("unit", [1, 1000])
def test_each_format_and_unit_gives_metres(tmp_path, suffix, unit):
    path = tmp_path / f"pièce 1.{suffix}"
    trimesh.creation.box(SIDES * unit).export(path, suffix.lower())
    mesh = read_mesh(path)
    assert np.allclose(mesh.extents, SIDES)
    assert len(convex_pieces(mesh)) == 1


def test_real_cad_is_read_watertight_or_not(shared_data):
    pulley = read_mesh(shared_data / "wrs-parts" / "11_MBRAC60-2-10.stl")
    assert not pulley.is_watertight
    assert pulley.extents.max() == pytest.approx(0.061, abs=0.002)


@pytest.mark.parametrize(
    "name, content, complaint",
    [
        ("part.iges", b"S      1", "must be one of"),
        ("cut.step", b"ISO-10303-21;", "not a whole STEP"),
        ("bare.stp", b"ISO-10303-21;HEADER;ENDSEC;DATA;ENDSEC;END-ISO-10303-21;", "no solid"),
        ("empty.stl", b"", "no triangles|not a readable"),
        ("junk.ply", b"\x00\xff" * 99, "no triangles|not a readable"),
        ("points.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no triangles"),
        ("flat.obj", b"v 0 0 0\nv 9 0 0\nv 0 9 0\nf 1 2 3\n", "flat"),
        ("huge.obj", b"v 0 0 0\nv 9000 0 0\nv 0 9 0\nf 1 2 3\n", "9000 units"),
        ("absent.stl", None, "No such file"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_cause(tmp_path, name, content, complaint):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read_mesh(tmp_path / name)


def test_a_concave_mesh_is_split_once_and_keeps_its_hollow(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    outline = np.array([(0, 0), (4, 0), (4, 1), (1, 1), (1, 4), (0, 4)]) / 100
    angle = trimesh.creation.extrude_triangulation(
        outline, np.array([(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)]), 0.02
    )
    pieces = convex_pieces(angle)
    assert sum(ConvexHull(piece).volume for piece in pieces) == pytest.approx(14e-6, rel=0.15)

    monkeypatch.setattr("bin_picking.sim.parts.convex_pieces._split", lambda mesh: [np.eye(3)])
    assert all(map(np.array_equal, convex_pieces(angle), pieces))
    (cached,) = (tmp_path / "bin_picking").iterdir()
    cached.write_bytes(b"damaged")
    assert np.array_equal(convex_pieces(angle), [np.eye(3)])


def test_a_given_scale_overrides_the_guess_and_keeps_the_frame(tmp_path):
    box = trimesh.creation.box((0.5, 0.25, 0.125)).apply_translation((8, 0, 0))
    box.export(tmp_path / "inches.ply")
    assert np.allclose(read_mesh(tmp_path / "inches.ply", 0.0254).bounds, box.bounds * 0.0254)


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, 1, 1e-6])
def test_an_impossible_scale_is_refused(tmp_path, scale):
    trimesh.creation.box(SIDES * 1000).export(tmp_path / "part.stl")
    with pytest.raises(InputError, match="scale"):
        read_mesh(tmp_path / "part.stl", scale)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", ["obj", "stl", "ply"])
def test_text_meshes_are_read_as_windows_saves_them(tmp_path, kind, encoding):
    box = trimesh.creation.box(SIDES)
    text = {
        "obj": box.export(file_type="obj", header=None) + "# pièce\n",
        "stl": box.export(file_type="stl_ascii").replace("solid", "solid pièce", 1),
        "ply": box.export(file_type="ply", encoding="ascii")
        .decode()
        .replace("comment", "comment é"),
    }[kind]
    (tmp_path / f"part.{kind}").write_text(text, encoding, newline="\r\n")
    assert np.allclose(read_mesh(tmp_path / f"part.{kind}").triangles, box.triangles)


def ply_header(vertices, faces):
    return (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {vertices}\nproperty float x\n"
        f"element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()


OVERSIZED = {
    "faces.ply": (lambda: ply_header(3, 4_000_000_000), "claims 4,000,000,000 faces"),
    "vertices.ply": (lambda: ply_header(10**12, 1), "vertices, and the limit"),
    "cut.ply": (lambda: ply_header(900_000, 1), "too short"),
    "triangles.stl": (lambda: bytes(80) + b"\xff" * 4 + bytes(50), "4,294,967,295 triangles"),
    "cut.stl": (lambda: bytes(80) + (1000).to_bytes(4, "little") + bytes(50), "too short"),
    "faces.obj": (lambda: b"f 1 2 3\n" * 2_000_001, "2,000,001 faces"),
    "polygon.obj": (lambda: b"v 0 0 0\nf" + b" 1" * 9_000_000, "corners"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_mesh_past_the_limits_is_refused_unparsed(tmp_path, monkeypatch, name):
    content, complaint = OVERSIZED[name]
    (tmp_path / name).write_bytes(content())
    monkeypatch.delattr(trimesh, "load_mesh")
    with pytest.raises(InputError, match=complaint):
        read_mesh(tmp_path / name)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.stl").open("wb") as file:
        file.truncate(meshes.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit 256 MiB"):
        read_mesh(tmp_path / "huge.stl")


@pytest.mark.parametrize("kind", ["stl", "obj", "ply"])
def test_a_damaged_file_gives_a_sound_mesh_or_a_message(tmp_path, kind):
    rng, path = np.random.default_rng(0), tmp_path / f"part.{kind}"
    trimesh.creation.box(SIDES).export(path)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(60):
        damaged = whole[: rng.choice([len(whole), rng.integers(1, len(whole))])].copy()
        damaged[rng.integers(len(damaged), size=3)] = rng.integers(256, size=3)
        path.write_bytes(damaged.tobytes())
        with suppress(InputError):
            mesh = read_mesh(path)
            assert np.isfinite(mesh.triangles).all() and 0.002 <= mesh.extents.max() <= 1


def test_step_is_read_in_its_own_unit_and_frame(shared_data, tmp_path):
    original = shared_data / "wrs-parts" / "02-PANEL.step"
    text = original.read_text("latin-1")
    corners = re.findall(r"VERTEX_POINT\s*\([^#]*(#\d+)", text)
    points = [re.search(rf"{name}\s*=[^(]*\([^(]*\(([^)]*)", text)[1] for name in corners]
    points = np.array([point.split(",") for point in points], float) / 1000
    panel = read_mesh(original)
    np.testing.assert_allclose(panel.bounds, [points.min(axis=0), points.max(axis=0)], atol=1e-4)
    assert panel.is_watertight
    with pytest.raises(InputError, match="states its own unit"):
        read_mesh(original, 0.001)
    (tmp_path / "PANEL.STP").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert read_mesh(tmp_path / "PANEL.STP").volume == pytest.approx(panel.volume)
