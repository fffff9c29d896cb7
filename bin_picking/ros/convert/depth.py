"""From what a camera driver publishes to metric depth and the intrinsics that describe it."""

from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import Array
from bin_picking.io.files.depth_units import in_metres, is_believable, typical_reading
from bin_picking.io.messages.frames import frame_values, is_cloud
from bin_picking.io.messages.images import encoding_of
from bin_picking.io.messages.intrinsics import camera_from_msg as camera_of
from bin_picking.outcomes import Code
from bin_picking.settings.camera import CameraConfig


def frame_type(config: CameraConfig) -> type:
    """What `config.data_topic` carries. image_transport names a topic after its codec."""
    if config.source == "cloud":
        return PointCloud2
    is_compressed = config.depth_topic.endswith(("/compressedDepth", "/compressed"))
    return CompressedImage if is_compressed else Image


def read_frame(
    frame: Image | CompressedImage | PointCloud2, info: CameraInfo | None, config: CameraConfig
) -> tuple[Array, Camera]:
    """Float32 metres with NaN for no reading, and the camera. A cloud can do without `info`.

    An arm will move on the answer, so the unit is never inferred.
    """
    try:
        values, camera = frame_values(frame, camera_of(info, config.distorted) if info else None)
        if values.itemsize == 1:
            raise InputError("an 8-bit image is not depth; choose the driver's depth topic")
    except InputError as error:
        raise CellError(Code.BAD_FRAME, f"{config.data_topic}: {error}.") from None
    scale = config.cloud_scale if is_cloud(frame) else config.metres_per_unit(encoding_of(frame))
    typical = typical_reading(values)
    if typical is not None and not is_believable(typical * scale):
        raise CellError(
            Code.DEPTH_UNITS,
            f"{config.data_topic} puts the scene {typical * scale:.4g} m away. Set "
            f"camera.{config.source}_scale to the metres in one of its units.",
        )
    return in_metres(values, scale), camera
