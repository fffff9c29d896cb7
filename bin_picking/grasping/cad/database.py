"""A part's grasp database (Harada's equation 3), with the priorities of Ellekilde et al."""

import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array
from bin_picking.grasping.cad.grasp_file import GraspFile, MeshMeasures, read_grasp_file
from bin_picking.grasping.cad.pinches import pinch
from bin_picking.grasping.cad.planner import FIRST_PRIORITIES, plan_grasps
from bin_picking.grasping.cad.surface import (
    Surface,
    frames_of,
    sampled_surface,
    shifted,
    square_to,
)
from bin_picking.grasping.grippers import Gripper, ParallelGripper, VacuumGripper
from bin_picking.io.whole_files import stamp_of
from bin_picking.settings.cad import CadConfig

if TYPE_CHECKING:
    from trimesh import Trimesh

    from bin_picking.perception.poses.part_model import PartModel

MOST_GRASPS = 250
_REMAKE = "make it again with `bin-picking database make`"
_MADE_ID = re.compile("g[0-9a-f]{8}")
_OFF_THE_PART = 0.003  # Twice what the samples of a surface leave open.
_MOST_OFF = 0.1  # The share of the grasps. A few may have been typed in by eye.
_HAND_KEYS = {
    "type",
    "max_opening",
    "min_opening",
    "finger_width",
    "finger_thickness",
    "finger_length",
    "pad_diameter",
    "stem_length",
}


@dataclass(frozen=True, eq=False)
class GraspDatabase:
    """A file's contents as arrays, with a row for each grasp."""

    contents: GraspFile
    _columns: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.contents.grasps)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(entry.id for entry in self.contents.grasps)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    @property
    def has_fingers(self) -> bool:
        return self.contents.hand["type"] == "parallel"

    @cached_property
    def frames(self) -> Array:
        """In the mesh's frame: grasp frames, but with their origins at `position`."""
        approach = self.column("approach")
        closing = self.column("closing") if self.has_fingers else square_to(approach)
        return frames_of(self.column("position"), approach, closing)

    @cached_property
    def tiers(self) -> Array:
        """Equation 5, counted from 0."""
        return np.asarray((self.column("stability")[:, None] <= self.contents.tiers).sum(axis=1))

    @cached_property
    def first_priorities(self) -> Array:
        return self.column("priority") * (1 - self.column("disabled"))

    @cached_property
    def learned_from(self) -> Array:
        """The first priorities as the last update found them.

        A file that does not record them is taken to have had those that `database make` gives.
        """
        learned, found = self.contents.learned.grasps, self.first_priorities.copy()
        for row, name in enumerate(self.ids):
            if name in learned and learned[name].first is not None:
                found[row] = learned[name].first
            elif name in learned and _MADE_ID.fullmatch(name):
                found[row] = FIRST_PRIORITIES[min(self.tiers[row], len(FIRST_PRIORITIES) - 1)]
        return found

    @cached_property
    def is_set_by_hand(self) -> Array:
        """Whether an engineer has changed a grasp's priority since it was learned."""
        learned = self.contents.learned.grasps
        is_edited = [name in learned and learned[name].is_edited for name in self.ids]
        return np.asarray(is_edited | (self.first_priorities != self.learned_from))

    @cached_property
    def priorities(self) -> Array:
        """The learned ones, unless an engineer has since set one or turned the grasp off."""
        learned, first = self.contents.learned.grasps, self.first_priorities
        known = [learned.get(entry.id, entry).priority for entry in self.contents.grasps]
        return np.where((first > 0) & (first == self.learned_from), known, first)

    @cached_property
    def counts(self) -> Array:
        """Attempts and successes (N, 2), as of the last update."""
        learned = [self.contents.learned.grasps.get(name) for name in self.ids]
        return np.array([(one.attempts, one.successes) if one else (0, 0) for one in learned])

    def with_first_priorities(self, priorities: Array) -> "GraspDatabase":
        grasps = tuple(
            entry.model_copy(update={"priority": priority})
            for entry, priority in zip(self.contents.grasps, priorities.tolist(), strict=True)
        )
        return GraspDatabase(self.contents.model_copy(update={"grasps": grasps}))

    def column(self, key: str) -> Array:
        """One key of every grasp. The array is shared, so do not change it."""
        if key not in self._columns:
            values = [getattr(entry, key) for entry in self.contents.grasps]
            self._columns[key] = np.array(values, float)
        return self._columns[key]


def make_database(
    model: "PartModel", gripper: Gripper, name: str = "", most: int = MOST_GRASPS
) -> GraspDatabase:
    """The same mesh and hand always give the same grasps, with the same ids."""
    if not isinstance(gripper, ParallelGripper | VacuumGripper):
        raise InputError(
            f"a grasp database is for a parallel or vacuum gripper, not {gripper.type}; "
            f"leave `cad` out of the recipe to pick with this hand"
        )
    grasps, tiers = plan_grasps(model, gripper, most)
    mesh, hand = _measure(model.mesh, name), gripper.model_dump(include=_HAND_KEYS)
    return GraspDatabase(GraspFile(version=1, mesh=mesh, hand=hand, tiers=tiers, grasps=grasps))


def load_database(path: Path) -> GraspDatabase:
    return GraspDatabase(read_grasp_file(path))


def database_for(cad: CadConfig, gripper: Gripper) -> GraspDatabase:
    """The recipe's file, checked against its mesh and hand; without one, made from the mesh.

    Call it for every scan: it reads the file again only when that has changed.
    """
    if cad.grasps is not None and not Path(cad.grasps).exists():
        raise InputError(f"{cad.grasps}: no such file; make it with `bin-picking database make`")
    return _database_for(cad, gripper, stamp_of(cad.mesh), stamp_of(cad.grasps))


@lru_cache(maxsize=8)
def _database_for(cad: CadConfig, gripper: Gripper, *stamps: object) -> GraspDatabase:
    if cad.grasps is None:
        from bin_picking.perception.poses.part_model import load_part_model

        path = Path(cad.mesh)
        return make_database(load_part_model(path, cad.scale), gripper, path.name)

    from bin_picking.io.files.meshes import read_mesh

    database = load_database(Path(cad.grasps))
    made_for = database.contents.hand
    for key, value in sorted(gripper.model_dump(include=_HAND_KEYS).items(), reverse=True):
        if made_for.get(key) != value:
            raise InputError(
                f"{cad.grasps} was made for a hand whose {key} is {made_for.get(key)}, "
                f"not {value}; {_REMAKE}"
            )
    mesh = read_mesh(Path(cad.mesh), cad.scale)
    check_mesh(database, mesh, cad.grasps)
    # A mirrored part can have the same measures.
    is_off = _misfits(database, sampled_surface(mesh), gripper) > _OFF_THE_PART
    if is_off.sum() > max(1, _MOST_OFF * len(database)):
        raise InputError(
            f"{is_off.sum()} of the {len(database)} grasps in {cad.grasps} do not lie on "
            f"{Path(cad.mesh).name}, as if they were made for its mirror image; {_REMAKE}"
        )
    return database


def _misfits(database: GraspDatabase, surface: Surface, gripper: Gripper) -> Array:
    """How far from the surface each grasp expects its cup, or the worse of its fingers."""
    if isinstance(gripper, ParallelGripper):
        width = database.column("width")
        frames = shifted(database.frames, 2, database.column("depth"))
        found = pinch(surface, gripper, frames, width)
        return np.asarray(abs(found.middle) + abs(found.width - width) / 2)
    from scipy.spatial import KDTree

    tree = KDTree(surface.points)
    spacing = tree.query(surface.points, 2)[0][:, 1].max()
    return np.asarray(tree.query(database.column("position"))[0] - spacing)


def check_mesh(database: GraspDatabase, mesh: "Trimesh", source: str | Path) -> None:
    made_for = database.contents.mesh
    if not made_for.agrees_with(_measure(mesh, "")):
        raise InputError(
            f"{source} was made for a mesh ({made_for.name or 'unnamed'}) of another shape, "
            f"scale or origin; {_REMAKE}"
        )


def _measure(mesh: "Trimesh", name: str) -> MeshMeasures:
    centre, lower, upper = (np.round([mesh.centroid, *mesh.bounds], 5) + 0.0).tolist()
    area = float(f"{mesh.area:.5g}")
    return MeshMeasures(name=name, area=area, centre=centre, lower=lower, upper=upper)
