"""How far from a recipe's target a part has truly come to rest."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bin_picking.geometry.poses import Pose, make_pose
from bin_picking.perception.poses.part_model import load_part_model
from bin_picking.settings.cad import CadConfig
from bin_picking.sim.parts.library import Part


@dataclass(frozen=True)
class Placement:
    """The error of the part's centre and of its attitude, up to the part's symmetry."""

    millimetres: float
    degrees: float
    slot: int = 0  # Of a tray.

    @property
    def is_within_tolerance(self) -> bool:
        return self.millimetres <= 2.0 and self.degrees <= 3.0


def targets_of(cad: CadConfig | None) -> list["Target"]:
    slots = 0 if not (cad and cad.target) else cad.tray.slots if cad.tray else 1
    return [Target(cad, slot) for slot in range(slots) if cad]


class Target:
    def __init__(self, cad: CadConfig, slot: int = 0) -> None:
        self._slot, self.is_in_a_tray = slot, cad.tray is not None
        model = load_part_model(Path(cad.mesh), cad.scale)
        self._base_T_mesh, self._symmetries = cad.slot_pose(slot), model.symmetries
        self._middle, self._extents = model.mesh.bounds.mean(axis=0), model.mesh.extents
        self.free_topic = cad.target_free_topic
        self.spot = (self._base_T_mesh @ make_pose(self._middle))[:2, 3]  # Seen from above.

    def is_for(self, part: Part) -> bool:
        return bool(np.allclose(np.ptp(part.surface, axis=(0, 1)), self._extents, atol=1e-4))

    def judge(self, part: Part, base_T_part: Pose) -> Placement:
        # The simulator moves a mesh's origin, but the middle of its bounds is the same point.
        corners = part.surface.reshape(-1, 3)
        part_T_mesh = make_pose((corners.min(axis=0) + corners.max(axis=0)) / 2 - self._middle)
        metres, radians = self._symmetries.error(base_T_part @ part_T_mesh, self._base_T_mesh)
        return Placement(round(metres * 1000, 2), round(math.degrees(radians), 2), self._slot)
