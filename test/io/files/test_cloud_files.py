"""Seeded properties of clouds: what is written is read, and a camera is found again."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from pypcd4 import PointCloud
from scan_files import points, shuffled, table, write_pcd, write_ply

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.clouds import depth_from_cloud
from bin_picking.geometry.scan import Scan
from bin_picking.io.files.clouds import read_pcd, read_ply
from bin_picking.io.files.depth import read_scan

LUMA = (0.299, 0.587, 0.114)


def random_scan(rng, distortion=()):
    width, height = rng.integers(30, 90, 2).tolist()
    focal, centre = rng.uniform(90, 140, 2), rng.uniform(0.42, 0.58, 2) * (width, height)
    depth = rng.uniform(0.3, 1.5, (height, width)).astype("f4")
    depth[rng.random(depth.shape) < rng.uniform(0, 0.4)] = np.nan
    return Scan(depth, Camera(width, height, *focal, *centre, distortion))


@pytest.mark.parametrize("seed", range(30))
def test_any_layout_of_columns_is_read_back(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "cloud"
    xyz = rng.normal(size=(*rng.integers(2, 9, 2), 3)).astype("f4")
    encodings = ["ascii", "binary", "binary_compressed", "ascii", "binary_little_endian"]
    encoding = [*encodings, "binary_big_endian"][seed % 6]
    order = ">" if "big" in encoding else "<"
    columns = {
        axis: xyz[..., at].astype(order + rng.choice(["f4", "f8"])) for at, axis in enumerate("xyz")
    }
    for name in ("label", "nx", "curvature")[: rng.integers(4)]:
        kind = order + rng.choice(["u1", "u2", "f4", "f8"])
        columns[name] = rng.integers(200, size=xyz.shape[:2]).astype(kind)
    names = rng.permutation(list(columns)).tolist()
    rows = np.rec.fromarrays([columns[name] for name in names], names=names)
    if seed % 6 < 3:
        write_pcd(path, rows, encoding, rng.choice(["\n", "\r\n"]))
    else:
        write_ply(path, rows, encoding, "obj_info", rng.choice(["\n", "\r\n"]))
    with path.open("rb") as file:
        cloud = read_pcd(file) if seed % 6 < 3 else read_ply(file)
    np.testing.assert_array_equal(cloud.points, xyz)
    assert cloud.grey is None


@pytest.mark.parametrize("encoding", ["ascii", "binary"])
def test_a_ply_from_another_program_keeps_its_points_and_colours(tmp_path, encoding):
    rng = np.random.default_rng(0)
    xyz, colours = rng.normal(size=(50, 3)), rng.integers(256, size=(50, 3), dtype="u1")
    trimesh.PointCloud(xyz, colours).export(tmp_path / "a.ply", encoding=encoding)
    with (tmp_path / "a.ply").open("rb") as file:
        cloud = read_ply(file)
    np.testing.assert_allclose(cloud.points, xyz, atol=1e-6)
    np.testing.assert_allclose(cloud.grey, colours @ LUMA, atol=1)


@pytest.mark.parametrize("is_organised", [True, False])
@pytest.mark.parametrize("encoding", ["ascii", "binary"])
@pytest.mark.parametrize("field", ["rgb", "rgba", "red", "intensity"])
def test_colours_become_the_intensity_pixel_for_pixel(tmp_path, field, encoding, is_organised):
    rng = np.random.default_rng(1)
    scan = random_scan(rng)
    colours = rng.integers(256, size=(*scan.depth.shape, 3), dtype="u1")
    colours[0, 0] = 255
    packed = (colours @ (2**16, 2**8, 1)).astype("u4")
    fields = {
        "rgb": {"rgb": packed.view("f4")},
        "rgba": {"rgba": packed | np.uint32(0xFF000000)},
        "red": dict(zip(("red", "green", "blue"), np.moveaxis(colours, 2, 0), strict=True)),
        "intensity": {"intensity": (colours @ LUMA / 255).astype("f4")},
    }
    rows = table(points(scan), **fields[field])
    if not is_organised:
        rows = rows.ravel()[rng.permutation(rows.size)]
    write_pcd(tmp_path / "a.pcd", rows, encoding)
    grey, seen = read_scan(tmp_path / "a.pcd").intensity, np.isfinite(scan.depth)
    assert grey.dtype == np.uint8
    np.testing.assert_allclose(grey[seen], (colours @ LUMA)[seen], atol=1)


def test_a_real_cloud_gives_the_same_scan_without_its_rows(tmp_path, shared_data):
    path = shared_data / "osd" / "test45.pcd"
    organised, rows = read_scan(path), PointCloud.from_path(path).pc_data
    write_pcd(tmp_path / "a.pcd", rows[np.isfinite(rows["z"])])
    scan = read_scan(tmp_path / "a.pcd")
    assert (scan.camera.fx, scan.camera.fy) == pytest.approx((525, 525), abs=0.1)
    left, top = round(319.5 - scan.camera.cx), round(239.5 - scan.camera.cy)
    window = np.s_[top : top + scan.camera.height, left : left + scan.camera.width]
    np.testing.assert_array_equal(scan.depth, organised.depth[window])
    seen = np.isfinite(scan.depth)
    assert seen.sum() == np.isfinite(organised.depth).sum() and scan.intensity[seen].std() > 10
    np.testing.assert_array_equal(scan.intensity[seen], organised.intensity[window][seen])


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_points_reveal_their_pixels_though_rounded_as_in_text(seed):
    scan = random_scan(np.random.default_rng(seed))
    depth, camera = depth_from_cloud(shuffled(scan).round(4))
    np.testing.assert_allclose(depth, scan.depth, atol=6e-5)
    np.testing.assert_allclose(camera.matrix, scan.camera.matrix, atol=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_an_organised_cloud_reveals_its_lens(seed):
    rng = np.random.default_rng(seed)
    lens = (rng.uniform(-0.3, -0.2), rng.uniform(0, 0.1), *rng.uniform(-0.003, 0.003, 2), 0.0)
    scan = random_scan(rng, lens)
    depth, camera = depth_from_cloud(points(scan))
    np.testing.assert_allclose(camera.unproject(depth), points(scan), atol=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_points_on_no_grid_give_a_dense_image_of_the_same_surface(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-0.1, 0.1, (2, rng.integers(3000, 30000)))
    depth, camera = depth_from_cloud(np.column_stack([x, y, 0.6 + 0.3 * x]))
    found = camera.unproject(depth)[np.isfinite(depth)]
    assert len(found) > 0.65 * depth.size and len(found) > 0.4 * len(x)
    assert np.abs(0.6 + 0.3 * found[:, 0] - found[:, 2]).max() < 0.3 * 0.7 / camera.fx


def test_a_point_beside_the_view_does_not_fold_back_through_the_lens():
    camera = Camera(64, 48, 80.0, 80.0, 31.5, 23.5, (-0.3, 0.0, 0.0, 0.0))
    beside = [(1.8, 0.0, 1.0)]
    assert 0 < camera.project(beside)[0, 0] < 64
    assert np.isnan(depth_from_cloud(np.array(beside), camera)[0]).all()


def test_a_bare_matrix_loses_no_point_of_an_unorganised_cloud(tmp_path):
    scan = random_scan(np.random.default_rng(0))
    camera = replace(scan.camera, cx=0.4 * scan.camera.width, cy=0.4 * scan.camera.height)
    np.save(tmp_path / "a.npy", shuffled(Scan(scan.depth, camera)))
    np.savetxt(tmp_path / "K.txt", camera.matrix)
    found = read_scan(tmp_path / "a.npy", tmp_path / "K.txt")
    np.testing.assert_array_equal(found.depth, scan.depth)


@pytest.mark.parametrize(
    ("factor", "sign", "warning"),
    [(1, 1, ""), (2, 1, "pixels from where the cloud has them"), (1, -1, "z must point away")],
)
def test_a_cloud_at_odds_with_its_camera_gets_a_warning(tmp_path, caplog, factor, sign, warning):
    scan = random_scan(np.random.default_rng(0))
    np.save(tmp_path / "a.npy", points(scan) * sign)
    np.savetxt(tmp_path / "K.txt", replace(scan.camera, fx=factor * scan.camera.fx).matrix)
    read_scan(tmp_path / "a.npy", tmp_path / "K.txt")
    assert warning in caplog.text and bool(caplog.text) == bool(warning)
