import cv2
import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.clouds import depth_from_cloud
from bin_picking.geometry.poses import invert, pose_from_quaternion, pose_from_rpy, quaternion_of


def random_camera(rng, distortion=()):
    return Camera(64, 48, *rng.uniform(60, 90, 2), *rng.uniform(20, 35, 2), distortion)


@pytest.mark.parametrize("seed", range(10))
def test_poses_invert_and_survive_quaternions(seed):
    rng = np.random.default_rng(seed)
    pose = pose_from_rpy(rng.normal(size=3), rng.uniform(-3, 3, 3))
    np.testing.assert_allclose(invert(pose), np.linalg.inv(pose), atol=1e-12)
    again = pose_from_quaternion(pose[:3, 3], quaternion_of(pose))
    np.testing.assert_allclose(again, pose, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_a_pixel_projects_back_to_itself(seed):
    rng = np.random.default_rng(seed)
    camera = random_camera(rng, tuple(rng.normal(0, (0.05, 0.02, 0.002, 0.002))) * (seed % 2))
    pixels = camera.project(camera.unproject(rng.uniform(0.3, 2, (48, 64))))
    np.testing.assert_allclose(pixels.reshape(48, 64, 2), np.mgrid[:64, :48].T, atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_cloud_gives_back_its_depth_and_its_camera(seed):
    rng = np.random.default_rng(seed)
    camera, depth = random_camera(rng), rng.uniform(0.3, 2, (48, 64)).astype("f4")
    depth[rng.random(depth.shape) < 0.3] = np.nan
    cloud = camera.unproject(depth)
    organised, fitted = depth_from_cloud(cloud)
    np.testing.assert_array_equal(organised, depth)
    np.testing.assert_allclose(fitted.matrix, camera.matrix, atol=1e-3)
    shuffled = rng.permutation(cloud.reshape(-1, 3))
    np.testing.assert_array_equal(depth_from_cloud(shuffled, camera)[0], depth)
    with pytest.raises(InputError, match="optical frame"):
        depth_from_cloud(cloud + (0.3, 0, 0))


@pytest.mark.parametrize("count", [4, 5, 8])
def test_a_distorted_projection_is_opencvs(count):
    rng = np.random.default_rng(count)
    camera = Camera(640, 480, 600, 610, 320, 240, tuple(rng.normal(0, 0.05, count)))
    points, still = rng.uniform((-0.3, -0.3, 0.5), (0.3, 0.3, 1), (50, 3)), np.zeros(3)
    theirs = cv2.projectPoints(points, still, still, camera.matrix, np.array(camera.distortion))[0]
    assert camera.project(points) == pytest.approx(theirs[:, 0])
