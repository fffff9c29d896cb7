"""The points of a sensor_msgs/PointCloud2."""

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.limits import check_image_size, check_point_count
from bin_picking.io.messages import Message

_COORDINATE_TYPES = {7: "f4", 8: "f8"}  # PointField's FLOAT32 and FLOAT64.


def cloud_points(cloud: Message) -> Array:
    """Float32 points: (H, W, 3) if the cloud is organised, and otherwise (N, 3)."""
    fields = {field.name: field for field in cloud.fields}
    if not all(axis in fields and fields[axis].datatype in _COORDINATE_TYPES for axis in "xyz"):
        names = ", ".join(fields) or "no field"
        raise InputError(f"the cloud needs floating-point x, y and z; it has {names:.100}")
    width, height, step = cloud.width, cloud.height, cloud.point_step
    check_point_count(width * height)
    if width * height == 0:
        return np.empty((0, 3), np.float32)
    is_organised = min(width, height) > 1
    if is_organised:
        check_image_size(width, height)

    order = ">" if cloud.is_bigendian else "<"
    kinds = {axis: np.dtype(order + _COORDINATE_TYPES[fields[axis].datatype]) for axis in "xyz"}
    if any(fields[axis].offset + kinds[axis].itemsize > step for axis in "xyz"):
        raise InputError(f"x, y and z do not fit in the cloud's point_step of {step} bytes")
    row_step = max(cloud.row_step, width * step)  # Many publishers leave it at 0.
    if len(cloud.data) < (height - 1) * row_step + width * step:
        raise InputError(f"{len(cloud.data)} bytes are too few for {width}×{height} points")

    points = np.empty((height, width, 3), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for index, axis in enumerate("xyz"):
            points[..., index] = np.ndarray(
                (height, width), kinds[axis], cloud.data, fields[axis].offset, (row_step, step)
            )
    return points if is_organised else points.reshape(-1, 3)
