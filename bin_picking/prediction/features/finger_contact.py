"""How two fingers would meet the height map: their contacts, what lies between, and their room.

The map is redrawn in the hand's axes, in lanes along x and steps along y. Heights are over the
fingertips. A *pose* is grasp_T_map.
"""

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array
from bin_picking.grasping.fitting.fit import Ground

OF_A_FINGER = (
    "lanes",  # Of the five across its face, how many meet something,
    "firm_lanes",  # and how many do so within a millimetre of the first.
    "slant",  # Of the edge that it meets.
    "travel",
    "bite",  # The height of that edge,
    "bite_within",  # and of the part 2 mm
    "bite_far_within",  # and 5 mm further in.
    "skirt",  # The height of the surface just outside the edge.
    "foreign",  # The lanes in which it first meets another region.
    "hidden",  # Unseen space that it sweeps before the edge, as a length.
    "over_ground",  # The gap under its tip,
    "over_ground_near",  # and were it a lane wider and 1.5 mm thicker each way.
    "floor_share",  # Of the cells that it sweeps, those that are the bin's.
)
OF_THE_PAIR = (
    "wedge",  # The angle between the two edges,
    "turn",  # and between them and the fingers.
    "stagger",  # Along x, between the two contacts.
    "width",
    "one_region",  # Whether both fingers meet the same.
    "own_share",  # Of what stands between the fingers.
    "second_area",  # Of other regions there,
    "second_height",  # how high they stand,
    "second_near",  # and their height just beside the fingers' path.
    "valley",  # The deepest dip between the contacts, in the middle three lanes.
    "step",  # The greatest jump there.
    "top",
    "roll",  # The slope of the top along y,
    "pitch",  # and along x.
    "neck",  # How much wider the part is just outside the fingers, on its narrower side.
)
_LANES, _FIRST, _LAST, _MIDDLE = 9, 2, 6, 4  # Lanes _FIRST to _LAST are under the fingers.
_DEEP = -0.012  # Nothing further below the tips matters.
_STANDING = 0.0003


@kernel
def pinch_features(
    ground: Ground, poses: Array, openings: Array, labels: Array, width: float, thickness: float
) -> tuple[Array, Array]:
    """(grasps, 2, OF_A_FINGER) and (grasps, OF_THE_PAIR), for grasps meant for regions `labels`."""
    fingers, pairs = np.zeros((len(poses), 2, 13)), np.zeros((len(poses), 15))
    lane, contacts = max(width / 5, 1.05 * ground.cell), np.empty((2, 5))
    for k in range(len(poses)):
        face = int(openings[k] / 2 / ground.cell + 0.5)
        half = face + int((thickness + 0.002) / ground.cell) + 3
        tops = np.full((2, _LANES, 2 * half + 1), _DEEP)  # The surface, and the ceiling.
        owners = np.zeros((_LANES, 2 * half + 1), np.int32)
        _redraw(ground, poses[k], lane, tops, owners)
        for side in range(2):
            way, row = 1 - 2 * side, fingers[k, side]
            _meet(tops, owners, labels[k], face, way, lane, ground.cell, row, contacts[side])
            _room(tops[1], face, way, thickness, ground.cell, row)
        _between(tops[0], owners, labels[k], face, lane, ground.cell, contacts, pairs[k])
    return fingers, pairs


@helper
def _redraw(ground: Ground, pose: Array, lane: float, tops: Array, owners: Array) -> None:
    cell, half, (rows, columns) = ground.cell, owners.shape[1] // 2, ground.labels.shape
    # The middle of what is read lies a little way up the hand's axis.
    x0 = -(pose[0, 0] * pose[0, 3] + pose[1, 0] * pose[1, 3] + pose[2, 0] * (pose[2, 3] + 0.005))
    y0 = -(pose[0, 1] * pose[0, 3] + pose[1, 1] * pose[1, 3] + pose[2, 1] * (pose[2, 3] + 0.005))
    across, along = _LANES * lane / 2, half * cell
    wide = across * abs(pose[0, 0]) + along * abs(pose[1, 0]) + 0.025 * abs(pose[2, 0]) + cell
    tall = across * abs(pose[0, 1]) + along * abs(pose[1, 1]) + 0.025 * abs(pose[2, 1]) + cell
    for r in range(max(0, int((y0 - tall) / cell)), min(rows, int((y0 + tall) / cell) + 1)):
        for c in range(max(0, int((x0 - wide) / cell)), min(columns, int((x0 + wide) / cell) + 1)):
            for layer in range(2):
                z = ground.ceiling[r, c] if layer else ground.surface[r, c]
                x = pose[0, 0] * c * cell + pose[0, 1] * r * cell + pose[0, 2] * z + pose[0, 3]
                if not abs(x) < across - 1e-9:
                    continue
                y = pose[1, 0] * c * cell + pose[1, 1] * r * cell + pose[1, 2] * z + pose[1, 3]
                if not abs(y) < along:
                    continue
                up = -(pose[2, 0] * c * cell + pose[2, 1] * r * cell + pose[2, 2] * z + pose[2, 3])
                i, j = int((x + across) / lane), int(y / cell + half + 0.5)
                if up > tops[layer, i, j]:
                    tops[layer, i, j] = up
                    if layer == 0:
                        owners[i, j] = ground.labels[r, c]


@helper
def _meet(
    tops: Array,
    owners: Array,
    label: int,
    face: int,
    way: int,
    lane: float,
    cell: float,
    row: Array,
    contact: Array,
) -> None:
    """Close one finger. `contact` gets the step, x, slope and region of its first touch."""
    half, first = owners.shape[1] // 2, -face
    count = sum_x = sum_y = sum_xx = sum_xy = firm = firm_x = swept = floor = 0.0
    contact[3] = contact[4] = 0.0
    for i in range(_FIRST, _LAST + 1):
        first = max(first, _edge(tops[0], owners, i, face, way))
    for i in range(_FIRST, _LAST + 1):
        edge, x = _edge(tops[0], owners, i, face, way), (i - _MIDDLE) * lane
        for step in range(max(edge, first) + 1, face + 1):
            at = half + way * step
            row[9] += (tops[1, i, at] > 0 and tops[0, i, at] <= _STANDING) * cell / 5
            swept, floor = swept + 1, floor + (owners[i, at] == 0)
        if edge == -face:
            continue
        count, sum_x, sum_y = count + 1, sum_x + x, sum_y + edge * cell
        sum_xx, sum_xy = sum_xx + x * x, sum_xy + x * edge * cell
        owner = 0
        for step in range(edge, max(edge - int(0.003 / cell) - 2, -face), -1):
            owner = owner if owner > 0 else owners[i, half + way * step]
        row[8] += owner > 0 and owner != label
        if (first - edge) * cell > max(0.001, 1.01 * cell):
            continue
        firm, firm_x = firm + 1, firm_x + x
        contact[3] = owner if owner > 0 else contact[3]
        for step in range(edge, max(edge - int(0.005 / cell) - 2, -face), -1):
            within, height = (edge - step - 1) * cell, tops[0, i, half + way * step]
            for column in range(4 if within <= 0 else 5 if within <= 0.002 else 6, 7):
                row[column] = max(row[column], height)
        outside = max(tops[0, i, half + way * (edge + 1)], tops[0, i, half + way * (edge + 2)])
        row[7] = outside if firm == 1 else max(row[7], outside)
    slope = (count * sum_xy - sum_x * sum_y) / (count * sum_xx - sum_x**2) if count > 1 else 0.0
    row[0], row[1], row[2], row[3] = count, firm, abs(np.arctan(slope)), (face - first) * cell
    row[12] = floor / max(swept, 1.0)
    contact[0], contact[1], contact[2] = first, firm_x / max(firm, 1.0), np.arctan(slope)


@helper
def _edge(surface: Array, owners: Array, lane: int, face: int, way: int) -> int:
    """The outermost step at which a part stands over the tips, or `-face`."""
    half = owners.shape[1] // 2
    for step in range(face, -face, -1):
        if surface[lane, half + way * step] > _STANDING and owners[lane, half + way * step] != 0:
            return step
    return -face


@helper
def _room(ceiling: Array, face: int, way: int, thickness: float, cell: float, row: Array) -> None:
    half, back, more = ceiling.shape[1] // 2, face + int(thickness / cell), int(0.0015 / cell + 0.7)
    row[10] = row[11] = -_DEEP
    for i in range(_FIRST - 1, _LAST + 2):
        for step in range(face - more, back + more + 1):
            gap = -ceiling[i, half + way * step]
            row[11] = min(row[11], gap)
            if _FIRST <= i <= _LAST and face <= step <= back:
                row[10] = min(row[10], gap)


@helper
def _between(
    surface: Array,
    owners: Array,
    label: int,
    face: int,
    lane: float,
    cell: float,
    contacts: Array,
    row: Array,
) -> None:
    half = owners.shape[1] // 2
    low, high = half - int(contacts[1, 0]), half + int(contacts[0, 0])
    row[0], row[1] = abs(contacts[0, 2] + contacts[1, 2]), abs(contacts[0, 2] - contacts[1, 2]) / 2
    row[2], row[3] = abs(contacts[0, 1] - contacts[1, 1]), (high - low + 1) * cell
    row[4], row[7], row[8] = contacts[0, 3] == contacts[1, 3], _DEEP, _DEEP
    own = standing = sx = sy = sz = sxx = syy = sxz = syz = 0.0
    for i in range(_LANES):
        for j in range(half - face, half + face + 1):
            z, is_under = surface[i, j], _FIRST <= i <= _LAST
            if owners[i, j] > 0 and owners[i, j] != label:
                row[7 if is_under else 8] = max(row[7 if is_under else 8], z)
                row[6] += (is_under and z > _STANDING) * lane * cell
            if is_under and z > _STANDING:
                standing, row[11] = standing + 1, max(row[11], z)
                if owners[i, j] == label:
                    x, y = (i - _MIDDLE) * lane, (j - half) * cell
                    own, sx, sy, sz = own + 1, sx + x, sy + y, sz + z
                    sxx, syy, sxz, syz = sxx + x * x, syy + y * y, sxz + x * z, syz + y * z
    row[5] = own / max(standing, 1.0)
    row[12] = abs(own * syz - sy * sz) / (own * syy - sy**2 + 1e-12)
    row[13] = abs(own * sxz - sx * sz) / (own * sxx - sx**2 + 1e-12)

    rim = dip = before = -0.002
    for j in range(low, high + 1):
        z = max(surface[_MIDDLE - 1, j], surface[_MIDDLE, j], surface[_MIDDLE + 1, j], -0.002)
        if low + 2 < j < high - 1:
            row[10] = max(row[10], abs(z - before))
        row[9] = max(row[9], min(rim, z) - dip)
        rim, dip, before = max(rim, z), z if z >= rim else min(dip, z), z
    row[14] = np.inf
    for i in (0, _LANES - 1):
        span = _edge(surface, owners, i, face, 1) + _edge(surface, owners, i, face, -1)
        row[14] = min(row[14], (max(span, 0) - high + low) * cell)
