"""What the operator sees in RViz, as markers and coloured clouds in the base frame."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from geometry_msgs.msg import Point, Vector3
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, make_pose, transform_points, turn_about_z
from bin_picking.geometry.solids import Box, Solid
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.outcomes import Code
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Scene
from bin_picking.ros.convert.messages import bytes_of, point_to_msg, pose_to_msg
from bin_picking.settings.cad import CadConfig

Colour = tuple[float, float, float, float]

WHITE: Colour = (1.0, 1.0, 1.0, 1.0)
# Scores run from blue to green, so rejections take the warm colours.
_REJECTIONS: dict[str, Colour] = {
    Code.OUT_OF_REACH: (1.0, 0.55, 0.0, 1.0),
    Code.APPROACH_BLOCKED: (1.0, 0.1, 0.1, 1.0),
    Code.NO_PATH: (1.0, 0.95, 0.2, 1.0),
}
_OTHER_REJECTION: Colour = (0.9, 0.2, 0.9, 1.0)
_NOTHING = np.empty((0, 3))
_MOST_POINTS = 150_000
_LIFT = 0.0007  # Keeps each layer drawn on the pile from flickering against the one below.


def _marker(kind: int, group: str, colour: Colour, scale: Sequence[float]) -> Marker:
    r, g, b, a = map(float, colour)
    x, y, z = map(float, scale)
    return Marker(
        ns=group, type=kind, color=ColorRGBA(r=r, g=g, b=b, a=a), scale=Vector3(x=x, y=y, z=z)
    )


def solid_markers(solids: Iterable[Solid], group: str, colour: Colour) -> list[Marker]:
    markers = []
    for solid in solids:
        if isinstance(solid, Box):
            marker = _marker(Marker.CUBE, group, colour, solid.size)
        else:
            size = (2 * solid.radius, 2 * solid.radius, solid.length)
            marker = _marker(Marker.CYLINDER, group, colour, size)
        marker.pose = pose_to_msg(solid.pose)
        markers.append(marker)
    return markers


def text_marker(text: str, position: Array, height: float, group: str, colour: Colour) -> Marker:
    # RViz takes the x scale for the width of a space; its own does not follow the height.
    marker = _marker(Marker.TEXT_VIEW_FACING, group, colour, (height / 3, 0.0, height))
    marker.text, marker.pose = text, pose_to_msg(make_pose(position))
    return marker


def grasp_markers(grasps: Sequence[Grasp], codes: Sequence[str], gripper: Gripper) -> list[Marker]:
    """A stick figure of each grasp. `codes` are the planner's, for the first of them."""
    markers = []
    for grasp, code in zip(grasps, [*codes, *[""] * len(grasps)], strict=False):
        strokes = transform_points(grasp.base_T_grasp, _strokes(gripper, grasp.opening))
        if code in ("", Code.OK):
            group, colour = "by score", (0.1, 0.3 + 0.7 * grasp.score, 1.0 - grasp.score, 1.0)
        else:
            group, colour = f"rejected: {code}", _REJECTIONS.get(code, _OTHER_REJECTION)
            markers.append(text_marker(code, strokes[0], 0.008, group, colour))
        figure = _marker(
            Marker.LINE_LIST, group, colour, (0.003 if code == Code.OK else 0.001, 0, 0)
        )
        figure.points = [point_to_msg(point) for point in strokes]
        markers.append(figure)
    return markers


def hand_markers(grasps: Sequence[Grasp], gripper: Gripper) -> list[Marker]:
    """The whole hand, as it stands at each of these grasps."""
    solids = [
        replace(solid, pose=grasp.base_T_grasp @ solid.pose)
        for grasp in grasps
        for solid in gripper.solids(grasp.opening)
    ]
    return solid_markers(solids, "hand", (0.2, 0.9, 0.4, 0.5))


def part_markers(cad: CadConfig | None, poses: Sequence[PartPose]) -> list[Marker]:
    """Points on the model, where each part was found. RViz may be on a host without the mesh."""
    markers = []
    for pose in poses if cad else ():
        marker = _marker(Marker.POINTS, "parts", (1.0, 0.8, 0.1, pose.score), (0.001, 0.001, 0))
        marker.pose, marker.points = pose_to_msg(pose.base_T_part), _points_on(cad)
        markers.append(marker)
    return markers


@cache
def _points_on(cad: CadConfig) -> list[Point]:
    from trimesh.sample import sample_surface  # Slow to import, and only CAD recipes need it.

    from bin_picking.io.files.meshes import read_mesh

    points = sample_surface(read_mesh(Path(cad.mesh), cad.scale), 1000, seed=0)[0]
    return [point_to_msg(point) for point in points]


def _strokes(gripper: Gripper, opening: float) -> Array:
    """Pairs of points in the grasp frame, the first being the top of the stem."""
    fork, top = -0.02, -0.04
    if isinstance(gripper, FingerGripper):
        y, count = opening / 2, gripper.symmetry
        stem, limb = (0, 0, fork), [(0, 0, fork), (0, y, fork), (0, y, fork), (0, y, 0)]
    else:
        y, count = gripper.pad_diameter / 2, 12
        stem, limb = (0, 0, 0), [(0, y, 0), tuple(turn_about_z(np.pi / 6)[:3, 1] * y)]
    limbs = [transform_points(turn_about_z(2 * np.pi * i / count), limb) for i in range(count)]
    return np.vstack([(0, 0, top), stem, *limbs])


def scan_cloud(scene: Scene, header: Header) -> PointCloud2:
    """The measured points, lighter where they are nearer the camera."""
    points = scene.scan.points()
    points = points[:: 1 + len(points) // _MOST_POINTS]
    depth = (points - scene.scan.base_T_camera[:3, 3]) @ scene.scan.base_T_camera[:3, 2]
    near, far = np.percentile(depth, (1, 99)) if len(depth) else (0.0, 1.0)
    grey = np.interp(depth, (near, far + 1e-6), (240, 70))
    return _cloud(points, np.repeat(grey[:, None], 3, axis=1), header)


def region_cloud(scene: Scene, header: Header) -> PointCloud2:
    """Each candidate region in a colour of its own."""
    if scene.height_map is None or scene.labels is None:
        return _cloud(_NOTHING, _NOTHING, header)
    kept = np.isin(scene.labels, [region.label for region in scene.regions])
    hues = (scene.labels * 97 % 256).astype(np.uint8)
    return _map_cloud(scene.height_map, 1, kept, cv2.applyColorMap(hues, cv2.COLORMAP_HSV), header)


def graspability_cloud(scene: Scene, grasps: GraspSet, header: Header) -> PointCloud2:
    """The graspability map, laid on the pile: brighter is better."""
    if scene.height_map is None or grasps.graspability is None:
        return _cloud(_NOTHING, _NOTHING, header)
    levels = (np.clip(grasps.graspability, 0, 1) * 255).astype(np.uint8)
    return _map_cloud(
        scene.height_map, 2, levels > 2, cv2.applyColorMap(levels, cv2.COLORMAP_INFERNO), header
    )


def _map_cloud(
    heights: HeightMap, layer: int, shown: Array, bgr: Array, header: Header
) -> PointCloud2:
    rows, columns = np.nonzero(shown & np.isfinite(heights.surface))
    points = heights.to_base(rows, columns, heights.surface[rows, columns] + layer * _LIFT)
    return _cloud(points, bgr[rows, columns], header)


def _cloud(points: Array, bgr: Array, header: Header) -> PointCloud2:
    packed = np.zeros(len(points), [("xyz", "<f4", 3), ("bgr", "u1", 3), ("unused", "u1")])
    packed["xyz"], packed["bgr"] = points, bgr
    return PointCloud2(
        header=header,
        height=1,
        width=len(packed),
        fields=[
            PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
            for index, name in enumerate(("x", "y", "z", "rgb"))
        ],
        point_step=packed.itemsize,
        row_step=packed.nbytes,
        data=bytes_of(packed),
        is_dense=True,
    )
