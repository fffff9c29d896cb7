"""Drawing a mesh as a pinhole camera would see it."""

import math

import numpy as np

from bin_picking.geometry.compiled import helper, kernel
from bin_picking.geometry.poses import Array

_SEAM = 1e-9  # Neighbours overlap by this, so that rounding leaves no pixel between them.
_NEAREST = 1e-3  # Metres. A triangle that comes nearer to the camera's plane is left out.


@kernel
def render(
    vertices: Array, faces: Array, camera_T_mesh: Array, lens: Array, height: int, width: int
) -> Array:
    """float32 (H, W, 4): the normal that faces the camera, then the depth, infinite off the mesh.

    `lens` is (fx, fy, cx, cy). Triangles have two sides, so winding and holes do not matter.
    """
    image = np.empty((height, width, 4), np.float32)
    for v in range(height):
        for u in range(width):
            image[v, u, 3] = np.inf
    seen, m = np.empty((len(vertices), 3)), camera_T_mesh
    for i in range(len(vertices)):
        x, y, z = vertices[i, 0], vertices[i, 1], vertices[i, 2]
        depth = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
        w = 1 / depth if depth > _NEAREST else np.nan
        seen[i, 0] = (m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]) * w * lens[0] + lens[2]
        seen[i, 1] = (m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]) * w * lens[1] + lens[3]
        seen[i, 2] = w
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        au, av, aw = seen[a, 0], seen[a, 1], seen[a, 2]
        bu, bv, bw = seen[b, 0] - au, seen[b, 1] - av, seen[b, 2] - aw
        cu, cv, cw = seen[c, 0] - au, seen[c, 1] - av, seen[c, 2] - aw
        area = bu * cv - bv * cu
        if not abs(area) > 1e-9:
            continue
        top = max(0, math.ceil(av + min(0.0, bv, cv)))
        bottom = min(height - 1, math.floor(av + max(0.0, bv, cv)))
        left = max(0, math.ceil(au + min(0.0, bu, cu)))
        right = min(width - 1, math.floor(au + max(0.0, bu, cu)))
        if top > bottom or left > right:
            continue
        bu, bv, cu, cv = bu / area, bv / area, cu / area, cv / area
        # On a plane, inverse depth is linear in the pixel, and its slopes give the normal.
        along, down = bw * cv - cw * bv, cw * bu - bw * cu
        nx, ny = along * lens[0], down * lens[1]
        nz = aw - along * (au - lens[2]) - down * (av - lens[3])
        unit = -1 / math.sqrt(nx * nx + ny * ny + nz * nz)
        for v in range(top, bottom + 1):
            # The three barycentric weights in a's column, each of which is linear along the row.
            s, t = -(v - av) * cu, (v - av) * bu
            first, last = _narrowed(left - au, right - au, s, cv)
            first, last = _narrowed(first, last, t, -bv)
            first, last = _narrowed(first, last, 1 - s - t, bv - cv)
            if first > last:
                continue
            for u in range(
                max(left, math.ceil(first + au - _SEAM)),
                min(right, math.floor(last + au + _SEAM)) + 1,
            ):
                depth = 1 / (aw + along * (u - au) + down * (v - av))
                if depth < image[v, u, 3]:
                    image[v, u, 0], image[v, u, 1] = nx * unit, ny * unit
                    image[v, u, 2], image[v, u, 3] = nz * unit, depth
    return image


@helper
def _narrowed(first: float, last: float, weight: float, slope: float) -> tuple[float, float]:
    """The part of this range of x in which weight + slope · x is not negative."""
    crossing = -(weight + _SEAM) / slope
    if slope > 0:
        return max(first, crossing), last
    if slope < 0:
        return first, min(last, crossing)
    return (first, last) if weight >= -_SEAM else (1.0, 0.0)
