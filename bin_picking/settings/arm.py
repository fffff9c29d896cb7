"""The `arm` and `hand` sections of the cell file."""

from typing import Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from bin_picking.io.fields import FileName, PoseConfig, shipped_or_beside_file
from bin_picking.io.schema import Settings
from bin_picking.io.yaml_syntax import with_booleans


class ArmConfig(Settings):
    """Files are paths from the cell file, or `package://` addresses."""

    model: str
    """A shipped arm, `scara` or `six-axis`, or a URDF or xacro file."""
    home: tuple[float, ...]
    """Joint positions, from the base outwards, at which the camera has a clear view of the bin."""
    base_frame: str = "base_link"
    """The frame of every pose in the cell file."""
    flange_frame: str = "tool0"
    """The end of the chain. Its +z points out of the arm."""
    planner: Literal["auto", "moveit", "embedded"] = "auto"
    """`auto` is MoveIt where that is installed."""
    speed: float = Field(0.1, gt=0, le=1)
    """The share of the full speed. It stretches time and keeps the path."""
    carry_acceleration: float = Field(5.0, gt=0, le=50)
    """The flange's limit with a part in the hand, in m/s²."""
    continuous: bool = False
    """Blend the moves, and scan while carrying. It needs a fixed camera with a `pose`."""
    brisk_lift: bool = False
    """With `continuous`, fingers that are sure of a grasp lift with no slow stretch."""
    trajectory_action: str = "joint_trajectory_controller/follow_joint_trajectory"
    """On a UR, use the scaled controller's."""
    joint_states_topic: str = "joint_states"
    """Where the arm's joints are reported."""
    wrench_topic: str = "force_torque_sensor_broadcaster/wrench"
    """The wrist's `WrenchStamped`. It is used if it streams; if you state it, it must."""
    force_limit: float = Field(40.0, ge=5, le=300)
    """By how many newtons the force may change during a move, before that is a contact."""
    tracking_lag: float = Field(0.05, gt=0, le=1)
    """How far the arm trails its trajectory, in seconds. It sets the path tolerances."""
    status_controller: str = "io_and_status_controller"
    """A UR's, which tells of stops. Other arms need none."""
    lowest_speed_scaling: float = Field(0.1, gt=0, le=1)
    """A move times out after its duration divided by this, plus 10 s."""
    release_gap: float = Field(0.001, ge=0, le=0.02)
    """How far above its target a known part is let go."""
    max_scan_age: float = Field(60.0, gt=0)
    """The most time from a scan to its pick."""

    srdf: FileName | None = None
    """Needed with your own model."""
    joint_limits: FileName | None = None
    """MoveIt's file, needed with your own model. Every joint needs an acceleration limit."""
    kinematics: FileName | None = None
    """MoveIt's file. Without it, MoveIt uses KDL."""
    ompl: FileName | None = None
    """MoveIt's file. Without it, MoveIt uses RRT-Connect."""
    group: str | None = None
    """The SRDF's group of the joints between the two frames. By default, its first chain."""
    xacro_args: dict[str, str | int | float | bool] = {}
    """Given to the URDF and the SRDF."""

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
    """The type of the gripper controller's action."""
    action: str = "gripper_controller/gripper_cmd"
    """Its name."""
    joint: str = "finger_joint"
    """The joint that it commands, which must be in the joint states."""
    stroke: tuple[tuple[float, float], ...] = Field(((0.0, 0.0), (1.0, 0.5)), min_length=2)
    """Rows of opening and joint position. By default the joint is one finger's slide."""
    effort: float | None = Field(None, ge=0)
    """In the controller's unit. By default, the gripper's `force`."""
    empty_within: float = Field(0.0005, gt=0, le=0.05)
    """Fingers this close to the end of their stroke hold nothing."""
    tolerance: float = Field(0.001, gt=0, le=0.05)
    """How far the fingers' gap may be from what was set or expected."""
    joint_states_topic: str | None = None
    """Where `joint` is reported, if not with the arm's joints."""
    timeout: float = Field(10.0, gt=0)
    """For one move of the fingers."""

    @model_validator(mode="after")
    def _stroke_is_monotonic(self) -> "FingersConfig":
        openings, positions = np.diff(self.stroke, axis=0).T
        if (openings <= 0).any() or not ((positions > 0).all() or (positions < 0).all()):
            raise ValueError("stroke needs rising openings, and positions that only rise or fall")
        if self.stroke[-1][0] > 1:
            raise ValueError(f"stroke's openings are in metres, so none is {self.stroke[-1][0]:g}")
        return self

    def position_at(self, opening: float) -> float:
        openings, positions = np.transpose(self.stroke)
        return float(np.interp(opening, openings, positions))

    def opening_at(self, position: float) -> float:
        openings, positions = np.transpose(sorted(self.stroke, key=lambda row: row[1]))
        return float(np.interp(position, positions, openings))


class VacuumConfig(Settings):
    """The valve of a vacuum or jamming pad, and its part-present signal."""

    interface: Literal["set_bool", "ur_io"] = "set_bool"
    """A `std_srvs/SetBool` with a `std_msgs/Bool`, or a UR's `SetIO` with its `IOStates`."""
    service: str = "vacuum/switch"
    """The valve. With `ur_io`, the default is that of `io_and_status_controller`."""
    topic: str = "vacuum/part_present"
    """The part-present signal, which must stream. Its default follows `ur_io` too."""
    output_pin: int = Field(16, ge=0, le=17)
    """For `ur_io`. Pins 16 and 17 are on the tool."""
    present_pin: int = Field(16, ge=0, le=17)
    """For `ur_io`."""
    sensor: bool = True
    """False if there is no part-present signal. Every grip then counts as a part."""
    grip_time: float = Field(0.3, ge=0, le=10)
    """The longest that the vacuum takes to build."""
    release_time: float = Field(0.1, ge=0, le=10)
    """For the part to fall off."""
    timeout: float = Field(5.0, gt=0)
    """For the valve's answer."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_the_ur_driver(cls, values: object) -> object:
        if isinstance(values, dict) and values.get("interface") == "ur_io":
            controller = "io_and_status_controller"
            return {"service": f"{controller}/set_io", "topic": f"{controller}/io_states", **values}
        return values


class HandConfig(Settings):
    """The recipe's gripper decides whether `fingers` or `vacuum` is used."""

    mount: PoseConfig = PoseConfig()
    """The back of the palm, in the flange frame."""
    mass: float = Field(1.5, gt=0, le=50)
    """Of all that the flange carries, in kilograms. Its inertia is not taken for a contact."""
    mesh: FileName | None = None
    """All that the flange carries but the fingers or the pad, in the flange frame."""
    pad_mount: PoseConfig | None = None
    """The same for a pad that is carried beside the fingers."""
    fingers: FingersConfig = FingersConfig()
    vacuum: VacuumConfig = VacuumConfig()
