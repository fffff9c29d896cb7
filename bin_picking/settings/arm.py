"""The `arm` and `hand` sections of the cell file."""

from typing import Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from bin_picking.io.fields import FileName, PoseConfig, shipped_or_beside_file
from bin_picking.io.schema import Settings
from bin_picking.io.yaml_syntax import with_booleans


class ArmConfig(Settings):
    """Files are paths from the cell file, or `package://` addresses."""

    model: str  # A shipped arm (scara, six-axis), or a URDF or xacro file.
    home: tuple[float, ...]  # Joint positions at which the camera has a clear view of the bin.
    base_frame: str = "base_link"
    flange_frame: str = "tool0"
    planner: Literal["auto", "moveit", "embedded"] = "auto"
    speed: float = Field(0.1, gt=0, le=1)  # Share of the full speed.
    carry_acceleration: float = Field(5.0, gt=0)  # The flange's limit while it holds a part.
    continuous: bool = False  # Under a fixed camera: blend the moves, and scan while carrying.
    brisk_lift: bool = False  # With `continuous`: fingers leave the pile with no slow stretch.
    trajectory_action: str = "joint_trajectory_controller/follow_joint_trajectory"
    joint_states_topic: str = "joint_states"
    # The lowest share to which the robot's own speed slider may slow a move before it times out.
    lowest_speed_scaling: float = Field(0.1, gt=0, le=1)
    release_gap: float = Field(0.001, ge=0, le=0.02)  # How far above its target a part is let go.
    max_scan_age: float = Field(60.0, gt=0)  # Seconds from a scan to the pick that it shows.

    # The files of a MoveIt configuration. A shipped arm brings its own.
    srdf: FileName | None = None
    joint_limits: FileName | None = None
    kinematics: FileName | None = None
    ompl: FileName | None = None
    group: str | None = None  # The SRDF's group; its first chain by default.
    xacro_args: dict[str, str | int | float | bool] = {}

    @field_validator("model")
    @classmethod
    def _resolve(cls, name: str, info: ValidationInfo) -> str:
        return shipped_or_beside_file("arms", name, info)

    @field_validator("xacro_args", mode="before")
    @classmethod
    def _as_ros_reads_them(cls, arguments: object) -> object:
        return with_booleans(arguments)


class FingersConfig(Settings):
    """A gripper action controller. Both kinds take the position of a joint, not the opening."""

    interface: Literal["gripper_command", "parallel_gripper_command"] = "gripper_command"
    action: str = "gripper_controller/gripper_cmd"
    joint: str = "finger_joint"
    # Rows of (opening, joint position), to interpolate. By default the joint is one finger's slide.
    stroke: tuple[tuple[float, float], ...] = Field(((0.0, 0.0), (1.0, 0.5)), min_length=2)
    effort: float | None = Field(None, ge=0)  # In the controller's unit; else the gripper's force.
    empty_within: float = Field(0.0005, gt=0, le=0.05)  # Of the stroke's end, as an opening.
    tolerance: float = Field(0.001, gt=0, le=0.05)  # Of the opening that is set for an approach.
    joint_states_topic: str | None = None  # Where `joint` is reported, if not with the arm's.
    timeout: float = Field(10.0, gt=0)

    @model_validator(mode="after")
    def _stroke_is_monotonic(self) -> "FingersConfig":
        openings, positions = np.diff(self.stroke, axis=0).T
        if (openings <= 0).any() or not ((positions > 0).all() or (positions < 0).all()):
            raise ValueError("stroke needs rising openings, and positions that only rise or fall")
        return self

    def position_at(self, opening: float) -> float:
        openings, positions = np.transpose(self.stroke)
        return float(np.interp(opening, openings, positions))

    def opening_at(self, position: float) -> float:
        openings, positions = np.transpose(sorted(self.stroke, key=lambda row: row[1]))
        return float(np.interp(position, positions, openings))


class VacuumConfig(Settings):
    """The valve of a vacuum or jamming pad, and its part-present signal.

    With `set_bool`, `service` is a std_srvs/SetBool and `topic` a std_msgs/Bool.
    With `ur_io`, they are a ur_msgs/SetIO and a ur_msgs/IOStates.
    """

    interface: Literal["set_bool", "ur_io"] = "set_bool"
    service: str = "vacuum/switch"
    topic: str = "vacuum/part_present"
    output_pin: int = Field(16, ge=0, le=17)
    present_pin: int = Field(16, ge=0, le=17)
    sensor: bool = True  # Without a part-present signal, every grip is taken to hold.
    grip_time: float = Field(0.3, ge=0, le=10)  # The longest that the vacuum takes to build.
    release_time: float = Field(0.1, ge=0, le=10)  # For the part to fall off.
    timeout: float = Field(5.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _default_to_the_ur_driver(cls, values: object) -> object:
        if isinstance(values, dict) and values.get("interface") == "ur_io":
            controller = "io_and_status_controller"
            return {"service": f"{controller}/set_io", "topic": f"{controller}/io_states", **values}
        return values


class HandConfig(Settings):
    """The recipe's gripper decides whether `fingers` or `vacuum` is used."""

    mount: PoseConfig = PoseConfig()  # Of the back of the palm, in the flange frame.
    pad_mount: PoseConfig | None = None  # With fingers at `mount`, a pad that is carried too.
    fingers: FingersConfig = FingersConfig()
    vacuum: VacuumConfig = VacuumConfig()
