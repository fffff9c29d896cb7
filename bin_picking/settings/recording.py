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
    folder: str = Field("bags", min_length=1, validate_default=True)
    """Each bag is a folder in it."""
    everything: bool = False
    """Whether to keep one bag of the whole run."""
    failures: bool = True
    """Whether to keep a bag of each failed pick."""
    scans_before: int = Field(2, ge=0, le=50)
    """In such a bag, besides the scan that the pick was chosen from."""
    scans_after: int = Field(1, ge=0, le=50)
    """Likewise."""
    topics: tuple[RosName, ...] = Field(DEFAULT_TOPICS, min_length=1)
    """By default the perception topics, the status, the attempts, the joints and TF."""
    extra_topics: tuple[RosName, ...] = ()
    """Recorded as well."""
    keep_free: float = Field(1.0, ge=0)
    """Gigabytes of the disk that recording leaves alone."""

    @field_validator("folder")
    @classmethod
    def _beside_the_cell_file(cls, folder: str, info: ValidationInfo) -> str:
        return str(Path(beside_file(folder, info)).expanduser().resolve())
