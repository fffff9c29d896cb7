"""The `camera` section of the cell file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from bin_picking.io.fields import Length, PoseConfig, shipped_or_beside_file
from bin_picking.io.resources import find_config
from bin_picking.io.schema import Settings, read_mapping


def _check_name(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError(f"{name!r} is not a ROS name, such as camera/depth/image")
    return name


RosName = Annotated[str, AfterValidator(_check_name)]


class CameraConfig(Settings):
    """A preset fills in the keys that the cell file leaves out. Names are the driver's own."""

    version: Literal[1] = 1
    preset: str = "realsense"  # One in config/cameras, or a file like them.
    mount: Literal["fixed", "wrist"] = "fixed"
    # Of the optical frame: in the base frame, or in the flange's on a wrist. Without it, TF must
    # lead from the base frame to `frame`.
    pose: PoseConfig | None = None
    frame: str = "camera_depth_optical_frame"
    # The housing of a wrist camera: a box just behind the optical frame, along its x, y and z.
    body: tuple[Length, Length, Length] = (0.09, 0.025, 0.025)

    source: Literal["depth", "cloud"] = "depth"
    depth_topic: RosName = "depth/image"
    cloud_topic: RosName = "points"
    info_topic: RosName = "depth/camera_info"
    image_topic: RosName | None = None  # A picture from the same optical frame, for calibration.
    intensity_topic: RosName | None = None  # A picture to go with each scan, pixel for pixel.
    encoding: Literal["16UC1", "32FC1"] = "32FC1"  # What the driver sends by default.
    depth_scale: float | None = Field(None, gt=0, le=1)  # Metres a unit; else as in REP 118.
    cloud_scale: float = Field(1.0, gt=0, le=1)
    distorted: bool = False  # Whether CameraInfo's distortion applies to the depth image.
    reliability: Literal["auto", "reliable", "best_effort"] = "auto"  # Auto matches the driver.

    trigger_service: RosName | None = None  # None for a camera that streams.
    trigger_type: str = Field("std_srvs/srv/Trigger", pattern=r"^\w+/srv/\w+$")
    latency: float = Field(0.0, ge=0, le=5)  # The most that a stamp can be later than its exposure.
    timeout: float = Field(10.0, gt=0, le=120)  # Seconds to wait for a frame.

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

    def metres_per_unit(self, encoding: str) -> float:
        """Of a depth image with this encoding."""
        return self.depth_scale or (1.0 if "F" in encoding else 0.001)
