"""The cell file's `recording` section."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from bin_picking.io.fields import beside_file
from bin_picking.io.schema import Settings
from bin_picking.settings.camera import RosName

# Not everything: subscribing to every topic would flood the camera's image transports.
DEFAULT_TOPICS = (
    *("scan", "scene", "survey", "grasps", "parts", "candidates"),
    *("cell/attempts", "cell/status", "planned_path"),
    *("joint_states", "tf", "tf_static", "robot_description"),
)


class RecordingConfig(Settings):
    folder: str = Field("bags", min_length=1, validate_default=True)  # Each bag is a folder in it.
    everything: bool = False  # One bag of the whole run.
    failures: bool = True  # A bag for each failed pick.
    scans_before: int = Field(2, ge=0, le=50)  # Besides the scan that the pick was chosen from.
    scans_after: int = Field(1, ge=0, le=50)
    topics: tuple[RosName, ...] = Field(DEFAULT_TOPICS, min_length=1)
    extra_topics: tuple[RosName, ...] = ()
    keep_free: float = Field(1.0, ge=0)  # Gigabytes of the disk that recording leaves alone.

    @field_validator("folder")
    @classmethod
    def _beside_the_cell_file(cls, folder: str, info: ValidationInfo) -> str:
        return str(Path(beside_file(folder, info)).expanduser().resolve())
