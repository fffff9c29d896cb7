"""The cell file's `checkout` section."""

from pydantic import Field

from bin_picking.io.fields import FileName, PoseConfig
from bin_picking.io.schema import Settings
from bin_picking.settings.camera import CameraConfig, RosName


class ColourCameraConfig(Settings):
    """A fixed camera that is shown each item. The keys are as in the `camera` section."""

    pose: PoseConfig  # Of its optical frame. A centimetre and a few degrees are close enough.
    image_topic: RosName = "barcode_camera/image_raw"
    info_topic: RosName = "barcode_camera/camera_info"
    trigger_service: RosName | None = None  # A std_srvs/Trigger; None for a camera that streams.
    latency: float = Field(0.1, ge=0, le=5)
    timeout: float = Field(10.0, gt=0, le=120)

    def as_camera(self) -> CameraConfig:
        return CameraConfig(**self.model_dump())


class CheckoutConfig(Settings):
    """The recipe's bin is the counter, and its place pose is over the bag."""

    camera: ColourCameraConfig
    aside: PoseConfig  # Of the grasp frame, when an item that stays unread is let go.
    distance: float = Field(0.28, ge=0.1, le=2)  # From the camera, at which an item is shown.
    tries: int = Field(4, ge=1, le=10)  # Grasps of one item, before it is set aside.
    prices: FileName | None = None  # A CSV file with the columns code, name and price.
    currency: str = Field("", max_length=8)
    receipts: FileName | None = None  # A folder; by default, in the user's state folder.
