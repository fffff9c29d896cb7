"""Small made-up inputs, with which to warm up each stage or to plan without a scan."""

from dataclasses import replace

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.geometry.scan import Scan
from bin_picking.perception.scene.scene import Region, Scene, Status


def example_scan() -> tuple[Scan, Bin]:
    """A bin seen from above, holding a plate."""
    depth = np.full((240, 320), 0.5, np.float32)
    depth[35:205, 45:275] = 0.45
    depth[40:200, 50:270] = 0.5
    depth[80:160, 80:140] = 0.49
    camera = Camera(320, 240, 500.0, 500.0, 159.5, 119.5)
    bin = Bin(pose_from_rpy((0.0, 0.0, 0.5), (np.pi, 0.0, 0.0)), (0.198, 0.144, 0.05), 0.0045)
    return Scan(depth, camera), bin


def example_scene() -> Scene:
    """A plate on a floor, made directly so that a grasp node need not compile segmentation."""
    scan, bin = example_scan()
    labels = np.pad(np.ones((20, 20), np.int32), 30)
    surface = labels.astype(np.float32) * np.float32(0.01)
    plate = Region(1, (30, 30, 50, 50), (39.5, 39.5), 4e-4, 0.01, 0.01, (0.0, 0.0, 1.0), False, 0.0)
    height_map = HeightMap(bin.base_T_bin, 0.001, surface, surface)
    return Scene(scan, Status.OK, bin, height_map, labels, (plate,))


def bare_table() -> Scene:
    """The plane z = 0 of the base frame, with nothing on it."""
    scan, bin = example_scan()
    scan, level = replace(scan, base_T_camera=bin.base_T_bin), np.zeros((1, 1), np.float32)
    table = Bin(np.eye(4), (1.0, 1.0, 0.0))
    return Scene(scan, Status.OK, table, HeightMap(table.base_T_bin, 0.001, level, level))
