"""What would peel a part off a cup: its own weight, and its neighbours', each by its lever.

Levers are level, from the cup's centre, and in the cup's radii. A cup lets go when the weight,
as a share of its pull, times one more than the lever is about 1.
"""

import math

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground
from bin_picking.grasping.grippers import VacuumGripper
from bin_picking.prediction.features.double_pick import first_beyond

_ARMS = (
    "centre",  # To the region's centre;
    "deep",  # to a point under that along its normal, as a solid's centre of mass is;
    "whole",  # the same, if the length that it lacks lay under its neighbours;
    "burdened",  # and with a neighbour's weight on it.
    "far_end",
    "under_farthest",  # Of the outline beyond which something stands higher,
    "level_farthest",  # or about level.
)
LEVERS = tuple(
    f"lever_{name}"
    for name in (
        *_ARMS,
        *(
            f"{kind}_{name}"  # `with_weight` is how far it lies towards the region's centre.
            for kind in ("under", "level")
            for name in ("length", "nearest", "middle", "with_weight", "rise")
        ),
        *("near_end", "downhill", "along"),
        "missing",  # Of its length, against that of the larger regions in the bin.
        "load",  # The weight of so much water, since no scan shows the part's,
        "usual_load",  # and the same for the larger regions.
        "peel",
        "burdened_peel",
    )
)
WEIGHED = ("weighed", *(f"weighed_{name}" for name in _ARMS))  # All 0 if the mass is not known.
_UNDER, _LEVEL, _FREE = range(3)
_SHADOW, _FAR = 0.006, 0.05
_GRAVITY, WATER = 9.81, 1000.0
_SUNK = 0.35  # How far a centre of mass is under a face, in the face's breadths.
_LEVEL_LOAD = 0.3  # A neighbour that is level may only touch.
_HALF_LOAD, _MOST_LOAD = 0.01, 0.6  # A length of outline, and the most weight that rests on it.


def suction_torque_features(
    ground: Ground, labels: Array, points: Array, cup: VacuumGripper
) -> Array:
    """(grasps, LEVERS), for cups at `points` of the map, meant for the regions `labels`."""
    rows, areas = np.zeros((len(labels), len(LEVERS))), np.bincount(ground.labels.clip(0).ravel())
    largest = 1 + np.argsort(-areas[1:], kind="stable")[:5]
    shapes = {n: _Shape(ground, n) for n in {*labels, *largest} if n > 0 and areas[n] > 2}
    if not (usual := [(shapes[n].length, shapes[n].volume) for n in largest if n in shapes]):
        return rows
    usual_length, usual_volume = np.median(usual, axis=0)
    outline = _outline(ground, np.bincount(labels, minlength=len(areas)) > 0)
    for label in shapes.keys() & set(labels):
        own, shape, radius = labels == label, shapes[label], cup.pad_diameter / 2
        levers = _levers(shape, outline[outline[:, 0] == label], points[own], usual_length) / radius
        load, usual_load = (weight_share(WATER * v, cup) for v in (shape.volume, usual_volume))
        peels = load * levers[:, [_ARMS.index("deep"), _ARMS.index("burdened")]]
        rows[own] = np.hstack([levers, [[load, usual_load]] * own.sum(), peels])
    return rows


def weight_share(mass: float, cup: VacuumGripper) -> float:
    """Of the cup's pull."""
    return mass * _GRAVITY / cup.pull


def weighed_features(levers: Array, share: float | Array) -> Array:
    """(grasps, WEIGHED), from their LEVERS and the part's `weight_share`."""
    arms = np.hstack([np.zeros((len(levers), 1)), levers[:, : len(_ARMS)]])
    return np.reshape(share, (-1, 1)) * (1 + arms)


class _Shape:
    """A region, seen from above."""

    def __init__(self, ground: Ground, label: int) -> None:
        rows, columns = np.divmod(np.flatnonzero(ground.labels == label), ground.labels.shape[1])
        heights = np.nan_to_num(ground.surface[rows, columns])
        cells = np.array([columns * ground.cell, rows * ground.cell, heights])
        self.centre, moments = cells[:2].mean(axis=1), np.cov(cells, bias=True)
        level = moments[:2, :2] + np.eye(2) * ground.cell**2 / 12
        spreads, axes = np.linalg.eigh(level)
        self.axis, self.gradient = axes[:, 1], np.linalg.solve(level, moments[:2, 2])
        self.breadth, self.length = np.sqrt(12 * spreads)
        self.volume = len(rows) * ground.cell**2 * self.breadth


def _levers(shape: _Shape, outline: Array, cups: Array, usual_length: float) -> Array:
    """In metres, all of LEVERS that are lengths."""
    _, kinds, sides = outline[:, :3].T
    spokes, centre = outline[:, 3:] - cups[:, None], shape.centre - cups[:, :2]
    reaches, slope = _length(spokes), math.hypot(*shape.gradient)
    farthest, contacts = [], []
    for kind in (_UNDER, _LEVEL):
        lengths = sides * (kinds == kind)
        middle = lengths @ spokes / (lengths.sum() + 1e-9)
        farthest.append(reaches.max(axis=1, where=kinds == kind, initial=0))
        contacts += [
            np.full(len(cups), lengths.sum()),
            reaches.min(axis=1, where=kinds == kind, initial=_FAR),
            _length(middle),
            (middle[:, :2] * centre).sum(axis=1) / (_length(centre) + 0.002),
            middle[:, 2],
        ]

    loads_on = sides * np.array([1.0, _LEVEL_LOAD, 0.0])[kinds.astype(int)]
    resting = loads_on @ spokes[..., :2] / (loads_on.sum() + 1e-9)
    share, missing = loads_on.sum() / (loads_on.sum() + _HALF_LOAD), usual_length - shape.length
    deep = centre + _SUNK * shape.breadth * shape.gradient / math.hypot(1, slope)
    hidden = max(missing, 0) / 2 * share * np.sign((resting - centre) @ shape.axis)
    along = spokes[..., :2] @ shape.axis
    ends = np.sort([along.max(axis=1, initial=0), -along.min(axis=1, initial=0)], axis=0)
    return np.column_stack(
        [
            *map(_length, (centre, deep, deep + np.outer(hidden, shape.axis))),
            _length(deep + _MOST_LOAD * share * resting),
            ends[1],
            *farthest,
            *contacts,
            ends[0],
            -centre @ shape.gradient / (slope + 0.05),
            abs(centre @ shape.axis),
            np.full(len(cups), missing),
        ]
    )


def _length(vectors: Array) -> Array:
    """Seen from above."""
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))


@kernel
def _outline(ground: Ground, wanted: Array) -> Array:
    """For each side of a cell on the edge of a wanted region: label, kind, length and point."""
    labels, cell = ground.labels, ground.cell
    reach, level = int(_SHADOW / cell) + 3, 0.0004 + 2 * ground.noise
    rows, count = np.empty((labels.size // 4, 6)), 0
    for r in range(reach, labels.shape[0] - reach):
        for c in range(reach, labels.shape[1] - reach):
            label, z = labels[r, c], np.float64(ground.surface[r, c])
            if label <= 0 or not wanted[label] or np.isnan(z):
                continue
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if labels[r + down, c + right] == label or count == len(rows):
                    continue
                other, beyond = first_beyond(ground, r, c, down, right, reach)
                if other != label:
                    is_met = other != 0 and beyond > z - level
                    kind = (_UNDER if beyond > z + 2 * level else _LEVEL) if is_met else _FREE
                    rows[count] = float(label), float(kind), cell, c * cell, r * cell, z
                    count += 1
    return rows[:count]
