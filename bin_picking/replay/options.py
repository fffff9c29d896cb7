"""What a user can say about a replay. The command's flags and the pytest helper share the names."""

import math
from dataclasses import dataclass
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.perception.scene.scene import Roi

COUNT_TOLERANCE = 0.05  # The share by which a number of regions or of cells may change.


@dataclass(frozen=True)
class Options:
    # How to perceive.
    cell: str | Path | None = None  # In place of the one that the bag carries.
    recipe: str | None = None
    gripper: str | Path | None = None
    method: str | None = None
    roi: Roi | None = None
    # How to read the bag.
    topic: str | None = None
    info_topic: str | None = None
    camera: str | Path | None = None
    depth_scale: float | None = None
    # How to compare.
    expected: str | Path | None = None
    position_tolerance: float = 0.001  # Metres; of openings too.
    angle_tolerance: float = 0.02  # Radians.
    score_tolerance: float = 0.01  # Of probabilities too.
    pictures: str | Path | None = None

    def __post_init__(self) -> None:
        for name in ("position", "angle", "score"):
            if not 0 <= (value := getattr(self, f"{name}_tolerance")) < math.inf:
                raise InputError(f"the {name} tolerance must be 0 or more, not {value:g}")
        if self.position_tolerance >= 0.5:
            raise InputError(
                f"the position tolerance is in metres; {self.position_tolerance:g} is too much"
            )
        if self.depth_scale is not None and not 0 < self.depth_scale < math.inf:
            raise InputError(f"the depth scale must be a positive number, not {self.depth_scale:g}")
