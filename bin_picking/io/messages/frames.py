"""A camera driver's frame, in any of its forms, as a depth image and the camera that took it."""

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.clouds import depth_from_cloud
from bin_picking.geometry.poses import Array
from bin_picking.io.messages import Message
from bin_picking.io.messages.clouds import cloud_points
from bin_picking.io.messages.images import depth_values


def is_cloud(frame: Message) -> bool:
    return hasattr(frame, "point_step")


def frame_values(frame: Message, camera: Camera | None) -> tuple[Array, Camera]:
    """Depth (H, W) in the driver's own unit. A cloud can do without `camera`."""
    if is_cloud(frame):
        return depth_from_cloud(cloud_points(frame), camera)
    values = depth_values(frame)
    if camera is None:
        raise InputError("a depth image needs the camera's intrinsics")
    check_fit(values, camera)
    return values, camera


def check_fit(image: Array, camera: Camera) -> None:
    # Scaling the intrinsics would be a guess: a cropped image and a shrunken one look alike.
    if image.shape != (camera.height, camera.width):
        raise InputError(
            f"the image is {image.shape[1]}×{image.shape[0]}, but its intrinsics are for "
            f"{camera.width}×{camera.height}; use the CameraInfo of this very stream, with its "
            "binning and region of interest filled in"
        )
