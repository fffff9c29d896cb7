"""The part library: eight procedural families, household objects, and a user's mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import trimesh
from numpy.random import Generator

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array, make_pose, pose_from_rpy, turn_about_z
from bin_picking.geometry.solids import Cylinder
from bin_picking.io.files.meshes import read_mesh
from bin_picking.sim.parts.blanks import BLANKS
from bin_picking.sim.parts.convex_pieces import convex_pieces
from bin_picking.sim.parts.fittings import FITTINGS
from bin_picking.sim.parts.household import HOUSEHOLD, PACKAGES
from bin_picking.sim.parts.shapes import Hull, Shape, scaled, slab, triangles_of
from bin_picking.sim.parts.wire_forms import WIRE_FORMS, wire_through
from bin_picking.sim.sensors.rays import RayCaster

MIXED, GOODS = "mixed", "goods"  # Of the eight families; of cartons, tins and bottles.
LARGE = HOUSEHOLD | BLANKS | FITTINGS | PACKAGES | WIRE_FORMS
STEEL, ALUMINIUM = 7850.0, 2700.0  # kg/m³
_SHORTEST_MM, _LONGEST_MM = 25, 60


@dataclass(frozen=True, eq=False)
class Part:
    """`pieces` collide and have mass. `surface` (N, 3, 3) is what the sensor and a pad meet."""

    family: str
    pieces: tuple[Shape, ...]
    surface: Array
    density: float
    gloss: float = 0.0  # From 0 for matt to 1 for a mirror.

    @cached_property
    def extents(self) -> Array:
        return np.asarray(np.ptp(self.surface.reshape(-1, 3), axis=0))

    @cached_property
    def radius(self) -> float:
        """Of the sphere about the part's origin that holds it."""
        return float(np.linalg.norm(self.surface, axis=-1).max())

    @cached_property
    def caster(self) -> RayCaster:
        return RayCaster([self.surface])


@dataclass(frozen=True)
class Finish:
    """What is changed in every part of a bin."""

    scale: float = 1.0
    gloss: float = 0.0

    def given_to(self, part: Part) -> Part:
        pieces = tuple(scaled(piece, self.scale) for piece in part.pieces)
        return Part(part.family, pieces, part.surface * self.scale, part.density, self.gloss)


def _assemble(family: str, density: float, *pieces: Shape) -> Part:
    return Part(family, pieces, triangles_of(pieces), density)


def _block(size: float, rng: Generator) -> Part:
    sides = (size, size * rng.uniform(0.45, 0.65), size * rng.uniform(0.28, 0.42))
    return _assemble("block", ALUMINIUM, slab("body", make_pose(), sides))


def _cylinder(size: float, rng: Generator) -> Part:
    radius = size * rng.uniform(0.17, 0.26)
    return _assemble("cylinder", ALUMINIUM, Cylinder("body", make_pose(), radius, size))


def _bolt(size: float, rng: Generator) -> Part:
    diameter = size * rng.uniform(0.2, 0.28)
    height, corner = 0.65 * diameter, 0.92 * diameter  # The proportions of a metric hexagon head.
    outline = [(corner * math.cos(a), corner * math.sin(a)) for a in np.arange(6) * math.tau / 6]
    head = np.array([(x, y, z) for x, y in outline for z in (size / 2 - height, size / 2)])
    shank = Cylinder("shank", make_pose((0, 0, -height / 2)), diameter / 2, size - height)
    return _assemble("bolt", STEEL, shank, Hull("head", make_pose(), head))


def _t_forging(size: float, rng: Generator) -> Part:
    radius, stem = size * rng.uniform(0.12, 0.16), size * rng.uniform(0.5, 0.65)
    along_x = pose_from_rpy((0, 0, stem / 3), (0, math.pi / 2, 0))
    bar = Cylinder("bar", along_x, radius, size)
    leg = Cylinder("stem", make_pose((0, 0, -stem / 6)), 0.9 * radius, stem)
    return _assemble("t-forging", STEEL, bar, leg)


def _bent_sheet(size: float, rng: Generator) -> Part:
    width, rise = size * rng.uniform(0.4, 0.6), size * rng.uniform(0.3, 0.45)
    gauge = rng.uniform(0.0015, 0.0025)
    plate = slab("plate", make_pose((0, 0, (gauge - rise) / 2)), (size, width, gauge))
    lip = slab("lip", make_pose(((size - gauge) / 2, 0, gauge / 2)), (gauge, width, rise - gauge))
    return _assemble("bent-sheet", STEEL, plate, lip)


def _thin_strip(size: float, rng: Generator) -> Part:
    sides = (size, size * rng.uniform(0.25, 0.36), rng.uniform(0.0025, 0.004))
    return _assemble("thin-strip", STEEL, slab("body", make_pose(), sides))


def _ring(size: float, rng: Generator) -> Part:
    outer, height = size / 2, size * rng.uniform(0.22, 0.32)
    inner = outer * rng.uniform(0.58, 0.72)
    count = 10
    half = math.pi / count
    # Flat staves, placed so that they stray equally to each side of the round surface.
    near, far = (2 * radius / (1 + 1 / math.cos(half)) for radius in (inner, outer))
    sides = (far - near, 2 * far * math.tan(half), height)
    centre = make_pose(((near + far) / 2, 0, 0))
    staves = tuple(slab("stave", turn_about_z(2 * half * i) @ centre, sides) for i in range(count))
    surface = trimesh.creation.annulus(inner, outer, height, sections=48).triangles
    return Part("ring", staves, np.asarray(surface), ALUMINIUM)


def _coil_spring(size: float, rng: Generator) -> Part:
    turns, per_turn = int(rng.integers(4, 6)), 6
    radius = size * rng.uniform(0.16, 0.21)
    wire = size * rng.uniform(0.17, 0.22) / turns

    def helix(count: int, radius: float) -> Array:
        angle = np.linspace(0, turns * math.tau, count + 1)
        height = np.linspace(wire - size / 2, size / 2 - wire, count + 1)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])

    corners = helix(turns * per_turn, 2 * radius / (1 + math.cos(math.pi / per_turn)))
    chords = wire_through(corners, wire)
    return Part("coil-spring", tuple(chords), _wire(helix(turns * 20, radius), wire), STEEL)


def _wire(path: Array, radius: float) -> Array:
    """The triangles of a round wire that follows a path about the z axis."""
    outward = path * (1, 1, 0) / np.hypot(path[:, :1], path[:, 1:2])
    angle = np.linspace(0, math.tau, 9)[:, None]
    rings = path[:, None] + radius * (np.cos(angle) * outward[:, None] + np.sin(angle) * (0, 0, 1))
    ends = np.broadcast_to(path[[0, -1], None], (2, *rings.shape[1:]))
    rings = np.concatenate([ends[:1], rings, ends[1:]])
    a, b, c, d = rings[:-1, :-1], rings[1:, :-1], rings[1:, 1:], rings[:-1, 1:]
    return np.concatenate([np.stack([a, b, c], 2), np.stack([a, c, d], 2)]).reshape(-1, 3, 3)


FAMILIES: dict[str, Callable[[float, Generator], Part]] = {
    "block": _block,
    "cylinder": _cylinder,
    "bolt": _bolt,
    "t-forging": _t_forging,
    "bent-sheet": _bent_sheet,
    "thin-strip": _thin_strip,
    "ring": _ring,
    "coil-spring": _coil_spring,
}


def seeded(seed: int, tuning: bool) -> Generator:
    """The tuning set and the held-out set share no stream of random numbers."""
    if seed < 0:
        raise InputError(f"a seed cannot be negative, as {seed} is")
    return np.random.default_rng([int(tuning), seed])


def draw_part(family: str, rng: Generator, tuning: bool) -> Part:
    """Tuning parts are an even number of millimetres long, and held-out parts an odd number.

    Larger parts come in 21 sizes, which alternate between the two sets.
    """
    if family in LARGE:
        density, pieces = LARGE[family](float(rng.choice(range(tuning, 21, 2))) / 20, rng)
        corners = triangles_of(pieces).reshape(-1, 3)
        centring = make_pose(-(corners.min(axis=0) + corners.max(axis=0)) / 2)
        return _assemble(family, density, *(replace(p, pose=centring @ p.pose) for p in pieces))
    lengths = range(_SHORTEST_MM + tuning, _LONGEST_MM + 1, 2)
    return FAMILIES[family](float(rng.choice(lengths)) / 1000, rng)


def mesh_part(path: Path, scale: float | None = None) -> Part:
    """A user's CAD model, in aluminium, with its origin moved to the centre of its bounds."""
    mesh = read_mesh(path, scale)
    mesh.apply_translation(-mesh.bounds.mean(axis=0))
    hulls = tuple(Hull("piece", make_pose(), points) for points in convex_pieces(mesh))
    return Part(path.stem, hulls, np.asarray(mesh.triangles), ALUMINIUM)


def draw_parts(
    name_or_mesh: str, count: int, rng: Generator, tuning: bool, scale: float | None = None
) -> Sequence[Part]:
    """Copies of one part of a family or of a mesh; or, for "mixed", parts of all the families."""
    if mixture := {MIXED: list(FAMILIES), GOODS: [*PACKAGES, "bottle"]}.get(name_or_mesh):
        families = np.resize(rng.permutation(mixture), count)
        return [draw_part(str(family), rng, tuning) for family in families]
    if name_or_mesh in FAMILIES or name_or_mesh in LARGE:
        return [draw_part(name_or_mesh, rng, tuning)] * count
    path = Path(name_or_mesh).expanduser()
    if not path.is_file():
        names = ", ".join([*FAMILIES, MIXED, *LARGE, GOODS])
        raise InputError(f"{name_or_mesh}: no such mesh, nor one of the parts {names}")
    return [mesh_part(path, scale)] * count
