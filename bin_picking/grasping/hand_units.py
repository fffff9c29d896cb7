"""The scene in units of the hand.

The searches and the features have lengths that suit fingers which open by 50 mm. For any other
hand, the whole scene is scaled until it is such a hand, so that every length follows the hand.
"""

from dataclasses import replace
from functools import cache

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import FingerGripper, Gripper
from bin_picking.perception.scene.scene import Scene

_OPENING = 0.05
_LENGTHS = (
    *("max_opening", "min_opening", "finger_width", "finger_thickness", "finger_length"),
    *("palm_height", "palm_width", "palm_span", "arc_radius", "arc_opening"),
)


def enlargement(gripper: Gripper) -> float:
    return _OPENING / gripper.max_opening if isinstance(gripper, FingerGripper) else 1.0


def search_enlargement(gripper: Gripper) -> float:
    """A large hand searches as finely as the usual one, since it may well pick thin parts."""
    return max(enlargement(gripper), 1.0)


@cache
def scaled_hand(gripper: Gripper, factor: float) -> Gripper:
    """Its force grows as the parts' weight would."""
    if factor == 1 or not isinstance(gripper, FingerGripper):
        return gripper
    lengths = {key: value * factor for key in _LENGTHS if (value := getattr(gripper, key, None))}
    return gripper.model_copy(update={**lengths, "force": gripper.force * factor**3})


def scaled_pose(pose: Pose, factor: float) -> Pose:
    return make_pose(pose[:3, 3] * factor, pose[:3, :3])


def scaled_grasp(grasp: Grasp, factor: float) -> Grasp:
    if factor == 1:
        return grasp
    pose, opening = scaled_pose(grasp.base_T_grasp, factor), grasp.opening * factor
    return replace(grasp, base_T_grasp=pose, opening=opening, width=grasp.width * factor)


def scaled_scene(scene: Scene, factor: float) -> Scene:
    scan, bin, heights = scene.scan, scene.bin, scene.height_map
    if factor == 1 or not (bin and heights):
        return scene
    x, y, z = (side * factor for side in bin.size)
    return replace(
        scene,
        scan=replace(
            scan, depth=scan.depth * factor, base_T_camera=scaled_pose(scan.base_T_camera, factor)
        ),
        bin=Bin(scaled_pose(bin.base_T_bin, factor), (x, y, z), bin.wall * factor),
        height_map=HeightMap(
            scaled_pose(heights.base_T_map, factor),
            heights.cell * factor,
            heights.surface * factor,
            heights.ceiling * factor,
        ),
        regions=tuple(
            replace(
                region,
                area=region.area * factor**2,
                lowest=region.lowest * factor,
                mean_height=region.mean_height * factor,
                roughness=region.roughness * factor,
            )
            for region in scene.regions
        ),
        noise=scene.noise * factor,
    )
