"""Between the core's types and ROS messages. Images are copied whole, never pixel by pixel.

What must also be read from a bag, where there may be no ROS, is decoded in `io/messages`.
"""

import array
import copy
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion
from geometry_msgs.msg import Pose as PoseMsg
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

import bin_picking.msg as msg
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, Pose, quaternion_of
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.io.messages.images import ENCODINGS, image_from_msg, optional_image
from bin_picking.io.messages.intrinsics import camera_from_msg as camera_from_msg
from bin_picking.io.messages.scans import scan_from_msg
from bin_picking.io.messages.stamps_and_poses import pose_from_msg, poses_from_msgs
from bin_picking.io.messages.stamps_and_poses import time_from_msg as time_from_msg
from bin_picking.motion.planning.aim import Aim
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Region, Scene, Status


def time_to_msg(seconds: float) -> Time:
    whole = int(seconds)  # Set apart, or scaling would lose the last digits.
    sec, nanosec = divmod(whole * 10**9 + round((seconds - whole) * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def make_header(seconds: float, frame: str) -> Header:
    return Header(stamp=time_to_msg(seconds), frame_id=frame)


def point_to_msg(point: Any) -> Point:
    return Point(x=float(point[0]), y=float(point[1]), z=float(point[2]))


def pose_to_msg(pose: Pose) -> PoseMsg:
    return poses_to_msgs(pose[None])[0]


def poses_to_msgs(poses: Array) -> list[PoseMsg]:
    """Many at once (N, 4, 4), which is several times as quick."""
    return [
        PoseMsg(position=point_to_msg(point), orientation=Quaternion(x=x, y=y, z=z, w=w))
        for point, (x, y, z, w) in zip(poses[:, :3, 3], quaternion_of(poses).tolist(), strict=True)
    ]


def bytes_of(values: Array) -> "array.array[int]":
    """The one form of `uint8[]` that rclpy takes without looking at each element."""
    return array.array("B", values.tobytes())


def image_to_msg(pixels: Array, encoding: str, header: Header | None = None) -> Image:
    pixels = np.asarray(pixels, "<" + ENCODINGS[encoding][0])
    height, width = pixels.shape[:2]
    return Image(
        header=header or Header(),
        height=height,
        width=width,
        encoding=encoding,
        step=width * pixels.itemsize * ENCODINGS[encoding][1],
        data=bytes_of(pixels),
    )


def camera_to_msg(camera: Camera, header: Header | None = None) -> CameraInfo:
    rational = len(camera.distortion) == 8
    return CameraInfo(
        header=header or Header(),
        width=camera.width,
        height=camera.height,
        distortion_model="rational_polynomial" if rational else "plumb_bob",
        d=[float(k) for k in camera.distortion] + [0.0] * max(0, 5 - len(camera.distortion)),
        k=camera.matrix.ravel(),
        r=np.eye(3).ravel(),
        p=np.column_stack([camera.matrix, np.zeros(3)]).ravel(),
    )


def outcome_to_msg(outcome: Outcome) -> msg.Outcome:
    return msg.Outcome(code=outcome.code, message=outcome.message)


def outcome_from_msg(outcome: msg.Outcome) -> Outcome:
    return Outcome(outcome.code, outcome.message)


def scan_to_msg(scan: Scan, base_frame: str, recipe: str = "", camera_frame: str = "") -> msg.Scan:
    optical = make_header(scan.stamp, camera_frame)
    return msg.Scan(
        header=make_header(scan.stamp, base_frame),
        id=scan.id,
        recipe=recipe,
        base_t_camera=pose_to_msg(scan.base_T_camera),
        info=camera_to_msg(scan.camera, optical),
        depth=image_to_msg(scan.depth, "32FC1", optical),
        intensity=Image() if scan.intensity is None else image_to_msg(scan.intensity, "mono8"),
        further_look=scan.further_look,
    )


def bin_to_msg(bin: Bin) -> msg.Bin:
    size = np.array(bin.size, float)
    return msg.Bin(base_t_bin=pose_to_msg(bin.base_T_bin), size=size, wall=float(bin.wall))


def bin_from_msg(bin: msg.Bin) -> Bin:
    return Bin(pose_from_msg(bin.base_t_bin), tuple(bin.size.tolist()), bin.wall)


def height_map_to_msg(heights: HeightMap) -> msg.HeightMap:
    return msg.HeightMap(
        base_t_map=pose_to_msg(heights.base_T_map),
        cell=float(heights.cell),
        surface=image_to_msg(heights.surface, "32FC1"),
        ceiling=image_to_msg(heights.ceiling, "32FC1"),
    )


def height_map_from_msg(heights: msg.HeightMap) -> HeightMap:
    surface, ceiling = image_from_msg(heights.surface), image_from_msg(heights.ceiling)
    return HeightMap(pose_from_msg(heights.base_t_map), heights.cell, surface, ceiling)


def scene_to_msg(scene: Scene, scan: msg.Scan) -> msg.Scene:
    """`scan` is the message that `scene.scan` came from. The scene has its cleaned depth."""
    scan = copy.copy(scan)
    scan.depth = image_to_msg(scene.scan.depth, "32FC1", scan.depth.header)
    return msg.Scene(
        scan=scan,
        status=scene.status.value,
        note=scene.note,
        bin=[bin_to_msg(scene.bin)] if scene.bin else [],
        height_map=[height_map_to_msg(scene.height_map)] if scene.height_map else [],
        labels=Image() if scene.labels is None else image_to_msg(scene.labels, "32SC1"),
        regions=[_region_to_msg(region) for region in scene.regions],
        noise=float(scene.noise),
    )


def scene_from_msg(scene: msg.Scene) -> Scene:
    return Scene(
        scan_from_msg(scene.scan),
        Status(scene.status),
        bin_from_msg(scene.bin[0]) if scene.bin else None,
        height_map_from_msg(scene.height_map[0]) if scene.height_map else None,
        optional_image(scene.labels),
        tuple(map(_region_from_msg, scene.regions)),
        scene.noise,
        note=scene.note,
    )


def _region_to_msg(region: Region) -> msg.Region:
    # rclpy's C code aborts the process on a NumPy scalar, or on an int where a float is due.
    kinds = {"label": int, "box": int, "curved": bool}
    fields = asdict(region).items()
    return msg.Region(**{k: np.asarray(v, kinds.get(k, float)).tolist() for k, v in fields})


def _region_from_msg(region: msg.Region) -> Region:
    fields: dict[str, Any] = {k: getattr(region, k) for k in region.get_fields_and_field_types()}
    fields |= {k: tuple(fields[k].tolist()) for k in ("box", "centre", "normal")}
    return Region(**fields)


def grasp_to_msg(grasp: Grasp) -> msg.Grasp:
    return grasps_to_msgs([grasp])[0]


def grasps_to_msgs(grasps: Sequence[Grasp]) -> list[msg.Grasp]:
    poses = poses_to_msgs(np.array([grasp.base_T_grasp for grasp in grasps])) if grasps else []
    return list(map(_grasp_message, poses, grasps))


def _grasp_message(pose: PoseMsg, grasp: Grasp) -> msg.Grasp:
    features = b"" if grasp.features is None else grasp.features.astype(np.float32).tobytes()
    return msg.Grasp(
        pose=pose,
        opening=float(grasp.opening),
        width=float(grasp.width),
        score=float(grasp.score),
        pixel=np.array(grasp.pixel, np.int32),
        method=grasp.method,
        id=grasp.id,
        tier=int(grasp.tier),
        part_pose=[] if grasp.base_T_part is None else [pose_to_msg(grasp.base_T_part)],
        features=array.array("f", features),
        probability=[] if grasp.probability is None else [float(grasp.probability)],
    )


def grasp_from_msg(grasp: msg.Grasp) -> Grasp:
    return grasps_from_msgs([grasp])[0]


def grasps_from_msgs(grasps: Sequence[msg.Grasp]) -> tuple[Grasp, ...]:
    return tuple(map(_grasp_from, poses_from_msgs([grasp.pose for grasp in grasps]), grasps))


def _grasp_from(base_T_grasp: Pose, grasp: msg.Grasp) -> Grasp:
    u, v = grasp.pixel.tolist()
    return Grasp(
        base_T_grasp,
        grasp.opening,
        grasp.score,
        (u, v),
        grasp.method,
        grasp.width,
        grasp.id,
        grasp.tier,
        pose_from_msg(grasp.part_pose[0]) if grasp.part_pose else None,
        np.array(grasp.features, np.float32) if grasp.features else None,
        grasp.probability[0] if grasp.probability else None,
    )


def grasp_set_to_msg(grasps: GraspSet, header: Header) -> msg.GraspSet:
    message = msg.GraspSet(
        header=header,
        scan_id=grasps.scan_id,
        status=grasps.status.value,
        grasps=grasps_to_msgs(grasps.grasps),
        feature_set=grasps.feature_set,
        note=grasps.note,
    )
    if grasps.graspability is not None:
        message.graspability = image_to_msg(grasps.graspability, "32FC1")
    return message


def grasp_set_from_msg(grasps: msg.GraspSet) -> GraspSet:
    return GraspSet(
        grasps.scan_id,
        Status(grasps.status),
        grasps_from_msgs(grasps.grasps),
        optional_image(grasps.graspability),
        grasps.feature_set,
        grasps.note,
    )


def aim_to_msg(aim: Aim) -> msg.Aim:
    target = [] if aim.base_T_target is None else [pose_to_msg(aim.base_T_target)]
    permission = {None: msg.Aim.BY_SIGNAL, False: msg.Aim.WAIT, True: msg.Aim.GO}[aim.is_free]
    return msg.Aim(slot=aim.slot, target=target, permission=permission)


def aim_from_msg(aim: msg.Aim) -> Aim:
    is_free = None if aim.permission == msg.Aim.BY_SIGNAL else aim.permission == msg.Aim.GO
    return Aim(aim.slot, next(map(pose_from_msg, aim.target), None), is_free)
