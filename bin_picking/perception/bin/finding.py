"""Find what holds the parts, in a scan of which nothing else is known: bins, or else a table."""

from dataclasses import replace

import numpy as np

from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, Pose, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.coarse_view import CoarseView, coarse_view
from bin_picking.perception.bin.fitting import Holder, fit_bin
from bin_picking.perception.bin.openings import find_openings
from bin_picking.perception.bin.planes import axes_of
from bin_picking.perception.bin.rim_planes import rim_frames, straight_brinks
from bin_picking.perception.bin.tables import find_table
from bin_picking.perception.scene.scene import Roi

_QUARTER_TURN = make_pose(rotation=[[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def find_holders(scan: Scan, ground: Array | None, noise: float, roi: Roi | None) -> list[Holder]:
    """The bins that show in `roi`; failing that, the table. `ground` is the largest plane."""
    view = coarse_view(scan, noise)
    u0, v0, u1, v1 = np.multiply(roi or (0, 0, np.inf, np.inf), view.camera.fx / scan.camera.fx)
    v, u = np.ogrid[: view.camera.height, : view.camera.width]
    wanted = (u > u0 - 1) & (u < u1) & (v > v0 - 1) & (v < v1)
    found = _bins(view, ground)
    if roi:
        found = [one for one in found if _over(one.bin, view.points[wanted]).any()]
    if not found and ground is not None:
        table = find_table(ground, view.points, wanted, view.tolerance)
        found = [Holder(table)] if table else []
    return [
        replace(one, bin=replace(one.bin, base_T_bin=scan.base_T_camera @ one.bin.base_T_bin))
        for one in found
    ]


def _bins(view: CoarseView, ground: Array | None) -> list[Holder]:
    def bins_in(frames: list[tuple[Pose, Array]], fewest_walls: int) -> list[Holder]:
        """Where two planes show a bin, that with more wall wins: the other is a ledge or a tray."""
        groups = []
        for frame, around in frames:
            group: list[Holder] = []
            for opening in find_openings(view, frame, around, fewest_walls):
                middle = transform_points(frame, (*opening.bounds.mean(axis=1), 0))
                if any(_over(other.bin, middle) for other in group):
                    continue
                holder = fit_bin(view, frame, opening, ground)
                if holder and _is_enclosed(holder, view) and _is_apart(holder, group):
                    group.append(holder)
            groups.append(group)
        found: list[Holder] = []
        for group in sorted(groups, key=lambda group: -sum(map(_wall_area, group))):
            found += [holder for holder in group if _is_apart(holder, found)]
        return [replace(one, bin=_squared_to_view(one.bin)) for one in found]

    brinks = straight_brinks(view)
    if ground is not None and (found := bins_in(rim_frames(brinks, view.tolerance, ground), 2)):
        return found
    # In a full bin, the largest plane may be some part's face.
    return bins_in(rim_frames(brinks, view.tolerance), 4)


def _is_enclosed(holder: Holder, view: CoarseView) -> bool:
    """Two walls alone are a bin only if it fills much of the view."""
    return holder.open_sides < 2 or _over(holder.bin, view.points[::4, ::4]).mean() > 0.2


def _wall_area(holder: Holder) -> float:
    length, width, depth = holder.bin.size
    return (length + width) * depth * (4 - holder.open_sides)


def _is_apart(holder: Holder, others: list[Holder]) -> bool:
    return not any(
        _over(a.bin, b.bin.base_T_bin[:3, 3])
        for other in others
        for a, b in ((holder, other), (other, holder))
    )


def _over(bin: Bin, points: Array) -> Array:
    local = transform_points(invert(bin.base_T_bin), points)[..., :2]
    return np.asarray((np.abs(local) < np.divide(bin.size[:2], 2)).all(axis=-1))


def _squared_to_view(bin: Bin) -> Bin:
    """With its x along whichever side is nearest to the image's rows."""
    right = axes_of(np.append(bin.base_T_bin[:3, 2], 0))[:, 0]
    while bin.base_T_bin[:3, 0] @ right < 0.707:
        bin = Bin(bin.base_T_bin @ _QUARTER_TURN, (bin.size[1], bin.size[0], bin.size[2]), bin.wall)
    return bin
