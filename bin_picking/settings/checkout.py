"""The cell file's `checkout` section."""

from pydantic import Field

from bin_picking.io.fields import FileName, PoseConfig
from bin_picking.io.schema import Settings
from bin_picking.settings.camera import CameraConfig, RosName


class ColourCameraConfig(Settings):
    """A fixed camera that is shown each item. The keys are as in the `camera` section."""

    pose: PoseConfig
    """The optical frame, to a centimetre or so. The hand enters at the top of the picture."""
    image_topic: RosName = "barcode_camera/image_raw"
    """RGB, BGR, mono, 8-bit Bayer or packed YUV 4:2:2."""
    info_topic: RosName = "barcode_camera/camera_info"
    """It must be published, but needs no calibration."""
    trigger_service: RosName | None = None
    """A `std_srvs/Trigger`, for a camera that does not stream."""
    latency: float = Field(0.1, ge=0, le=5)
    """The most by which a stamp can follow its exposure."""
    timeout: float = Field(10.0, gt=0, le=120)
    """How long to wait for a frame."""

    def as_camera(self) -> CameraConfig:
        return CameraConfig(**self.model_dump())


class CheckoutConfig(Settings):
    """The recipe's bin is the counter, and its place pose is over the bag."""

    camera: ColourCameraConfig
    aside: PoseConfig
    """The grasp frame's pose when an item that cannot be charged is let go."""
    distance: float = Field(0.28, ge=0.1, le=2)
    """From the camera to the item. Focus there, with two pixels to the narrowest bar."""
    tries: int = Field(4, ge=1, le=10)
    """Grasps of one item before it is set aside."""
    prices: FileName | None = None
    """The price list. It is read again for each run."""
    currency: str = Field("", max_length=8)
    """Printed after the total."""
    receipts: FileName | None = None
    """Their folder. By default, `bin_picking/receipts` in the user's state folder."""
