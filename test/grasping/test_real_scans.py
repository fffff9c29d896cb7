"""Public scans from real sensors, with no region of interest given."""

from itertools import product

import cv2
import numpy as np
import pytest
from box_scenes import only_scene, points_inside
from pypcd4 import PointCloud

from bin_picking.grasping.grippers import ParallelGripper, VacuumGripper, load_gripper
from bin_picking.io.files.depth import read_scan
from bin_picking.perception.scene.scene import Status
from bin_picking.prediction.listing import best_grasps

TOTES = {
    "input-0": ("background-0", "camera-0.intrinsics.txt"),
    "test-image": ("test-background", "test-camera-intrinsics.txt"),
}
GRIPPERS = {
    "85 mm": load_gripper("parallel-85"),
    "85 mm, short": ParallelGripper(
        max_opening=0.085, finger_width=0.022, finger_thickness=0.01, finger_length=0.07
    ),
    "10 mm pad": load_gripper("vacuum"),
    "20 mm pad": VacuumGripper(pad_diameter=0.02),
}


def tote(data, name, camera):
    return read_scan(data / f"arc-tote/{name}.depth.png", data / "arc-tote" / camera, 1e-4)


def scan_and_objects(data, name):
    """A scan, and where its objects are by evidence that perception does not have."""
    if name in TOTES:
        scan, empty = tote(data, name, TOTES[name][1]), tote(data, *TOTES[name])
        return scan, cv2.medianBlur((empty.depth - scan.depth > 0.008).astype("u1"), 7) > 0
    if name == "arc2017":
        folder = data / "arc2017-tote"
        scan = read_scan(folder / "data.npz", folder / "camera_info.json")
        return scan, np.load(folder / "data.npz")["masks"].any(axis=0)
    path = data / f"osd/{name}.pcd"
    # The Object Segmentation Database numbers the table's points below 20.
    return read_scan(path), PointCloud.from_path(path).numpy(("label",)).reshape(480, 640) >= 20


@pytest.mark.parametrize("name", [*TOTES, "arc2017", "test45", "test55", "test61"])
def test_the_best_grasp_is_on_an_object_and_clear_of_every_point(shared_data, name):
    scan, objects = scan_and_objects(shared_data, name)
    scene, points = only_scene(scan), scan.points()
    for (hand, gripper), method in product(GRIPPERS.items(), ("graspability", "auto")):
        best = best_grasps(scene, gripper, method).grasps[0]
        assert objects[best.pixel[::-1]], hand
        for solid in gripper.solids(best.opening):
            # A cup's bellows are meant to meet the surface.
            give = gripper.compliance if solid.name == "pad" else 0.0
            assert points_inside(solid, best.base_T_grasp, points, give) == 0, hand


@pytest.mark.parametrize("name", TOTES)
def test_an_empty_tote_is_empty(shared_data, name):
    assert only_scene(tote(shared_data, *TOTES[name])).status is Status.EMPTY


@pytest.mark.parametrize("name", ["input-0", "background-0"])
def test_down_agrees_with_the_cameras_recorded_pose(shared_data, name):
    up = np.loadtxt(shared_data / "arc-tote/camera-0.pose.txt")[2, :3]
    bin = only_scene(tote(shared_data, name, "camera-0.intrinsics.txt")).bin
    assert np.degrees(np.arccos(bin.base_T_bin[:3, 2] @ up)) < 6
