"""The `camera` section of the cell file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.io.fields import Length, PoseConfig, shipped_or_beside_file
from bin_picking.io.resources import find_config
from bin_picking.io.schema import Settings, read_mapping


def _check_name(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError(f"{name!r} is not a ROS name, such as camera/depth/image")
    return name


Offset = Annotated[float, Field(ge=-1, le=1)]
RosName = Annotated[str, AfterValidator(_check_name)]


class CameraConfig(Settings):
    """A preset fills in the keys that the cell file leaves out. Names are the driver's own."""

    version: Literal[1] = 1
    preset: str = "realsense"
    """A shipped preset, or a file with these keys. It replaces the defaults below."""
    mount: Literal["fixed", "wrist"] = "fixed"
    """Whether the camera stands still or rides on the flange."""
    pose: PoseConfig | None = None
    """The optical frame, in the base frame or the flange's. Without it, TF must give `frame`."""
    frame: Annotated[str, AfterValidator(lambda name: name.lstrip("/"))] = (
        "camera_depth_optical_frame"
    )
    """The optical frame's name. Data in any other frame is refused."""
    body: tuple[Length, Length, Length] = (0.09, 0.025, 0.025)
    """A wrist camera's housing, as a box along the optical frame's axes. A real arm needs it."""
    body_offset: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)
    """The middle of that box's front face, in the optical frame. A real arm needs this too."""

    source: Literal["depth", "cloud"] = "depth"
    """An image, or a `PointCloud2`. A cloud that is not organised needs `info_topic`."""
    depth_topic: RosName = "depth/image"
    """It is decompressed if it ends in `/compressedDepth` or `/compressed`."""
    cloud_topic: RosName = "points"
    """For the source `cloud`."""
    info_topic: RosName = "depth/camera_info"
    """The depth's `CameraInfo`."""
    image_topic: RosName | None = None
    """A picture from the same optical frame, for calibration."""
    intensity_topic: RosName | None = None
    """A picture that matches the depth pixel for pixel. It guides planar grasps."""
    frames: int = Field(1, ge=1, le=9)
    """How many are fused when a first scan has shown no sure grasp."""
    encoding: Literal["16UC1", "32FC1"] = "32FC1"
    """What the simulated camera sends. A real frame's own encoding is used."""
    depth_scale: float | None = Field(None, gt=0, le=1)
    """Metres per unit. Without it, integers are millimetres and floats are metres."""
    cloud_scale: float = Field(1.0, gt=0, le=1)
    """Metres per unit of the cloud."""
    distorted: bool = False
    """Whether the depth image still has the distortion in its `CameraInfo`."""
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"
    """Of the subscriptions. `auto` matches the driver."""

    trigger_service: RosName | None = None
    """Called with an empty request to take a frame. Use `null` for a stream."""
    trigger_type: str = Field("std_srvs/srv/Trigger", pattern=r"^\w+/srv/\w+$")
    """That service's type."""
    image_trigger_service: RosName | None = None
    """For `image_topic`, if the driver has a service of its own for that."""
    image_trigger_type: str | None = Field(None, pattern=r"^\w+/srv/\w+$")
    """That service's type."""
    latency: float = Field(0.0, ge=0, le=5)
    """The most by which a stamp can follow its exposure."""
    timeout: float = Field(10.0, gt=0, le=120)
    """How long to wait for a frame."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any, info: ValidationInfo) -> Any:
        if not isinstance(values, dict):
            return values
        preset = values.get("preset", cls.model_fields["preset"].default)
        if not isinstance(preset, str):
            return values
        preset = shipped_or_beside_file("cameras", preset, info)
        return read_mapping(find_config("cameras", preset)) | values | {"preset": preset}

    @property
    def data_topic(self) -> str:
        return self.depth_topic if self.source == "depth" else self.cloud_topic

    @property
    def optical_T_body(self) -> Pose:
        return make_pose(self.body_offset) @ make_pose((0.0, 0.0, -self.body[2] / 2))

    def metres_per_unit(self, encoding: str) -> float:
        """Of a depth image with this encoding."""
        return self.depth_scale or (1.0 if "F" in encoding else 0.001)
