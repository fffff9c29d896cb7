"""The cell's own Scan message."""

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.scan import Scan
from bin_picking.io.messages import Message
from bin_picking.io.messages.frames import check_fit
from bin_picking.io.messages.images import image_from_msg, optional_image
from bin_picking.io.messages.intrinsics import camera_from_msg
from bin_picking.io.messages.stamps_and_poses import pose_from_msg, time_from_msg


def scan_from_msg(scan: Message) -> Scan:
    depth, camera = image_from_msg(scan.depth), camera_from_msg(scan.info)
    if depth.dtype != np.float32:
        raise InputError(f"a scan's depth is 32FC1, not {scan.depth.encoding}")
    check_fit(depth, camera)
    return Scan(
        depth,
        camera,
        pose_from_msg(scan.base_t_camera),
        scan.id,
        time_from_msg(scan.header.stamp),
        optional_image(scan.intensity),
        scan.further_look,
    )
