"""How high the scene stands along one side of a floor, and where its wall ends."""

import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array

STRIPS = 16  # Across each side. What a fifth of them lacks is a part, and not the wall.
_WALL_SLOPE = 0.35  # A wall's foot is where it becomes flatter than this.
_WIDEST_GAP = 16  # Steps. Past a wider band with no readings, the floor may be the next bin's.


def strips_of(along: Array, half: float) -> Array:
    return np.asarray(((along / half + 1) / 2 * STRIPS).astype(int).clip(0, STRIPS - 1))


class WallProfile:
    """`levels` has the height that most of the side reaches at each `step`; NaN where unseen.

    The points are `out` from the floor's middle, and `along` the side within `half` of it.
    """

    def __init__(self, out: Array, along: Array, level: Array, half: float, tolerance: float):
        self.step, self._tolerance = tolerance / 2, tolerance
        tops = _tops(out, along, level, float(half), self.step)
        seen = np.isfinite(tops).sum(axis=1)
        ranks = np.minimum(STRIPS - seen + seen // 5, STRIPS - 1)
        levels = np.sort(tops, axis=1)[np.arange(len(tops)), ranks]
        self.levels = np.where(seen >= STRIPS // 4, levels, np.nan)

    def end_with_no_rim(self, lowest_wall: float) -> tuple[float, bool]:
        """Where the floor ends; and whether a wall rises there, or the readings just stop."""
        seen = np.flatnonzero(np.isfinite(self.levels))
        if len(seen) == 0:
            return 0.0, False
        last = seen[np.argmax(np.diff(seen, append=2**30) > _WIDEST_GAP)]
        top = int(np.nanargmax(self.levels[: last + 1]))
        foot = self.foot(top * self.step, is_hidden=False)
        rise = float(self.levels[top] - np.nanmin(self.levels[: top + 1]))
        is_wall = rise > lowest_wall and 2 * top > last
        return (foot, True) if is_wall else ((last + 1) * self.step, False)

    def foot(self, start: float, is_hidden: bool) -> float:
        """Walk in from `start`, over the lip and down the wall.

        A wall that `is_hidden` faces away from the camera, so what lies past a gap is not the wall.
        """
        levels, step, tolerance = self.levels.tolist(), self.step, self._tolerance
        foot = lip = top = round(start / step)
        seen = np.flatnonzero(np.isfinite(self.levels[: top + 1]))[::-1].tolist()
        for number, at in enumerate(seen):
            inset, sunk = (top - at) * step, abs(levels[at] - levels[seen[0]])
            # A wide lip is seldom level.
            if lip == foot and sunk < 2 * tolerance + 0.3 * inset and inset < 20 * tolerance:
                foot = lip = at
                continue
            if is_hidden and foot - at > 4:
                break
            # A heap that leans on a wall is less steep than the wall was so far.
            least = max(_WALL_SLOPE, min(sunk / ((lip - at) * step) / 3, 2.0))
            ahead = next((k for k in seen[number : number + 6] if k <= at - 5), at)
            if levels[at] - levels[ahead] > least * (at - ahead) * step:
                foot = at
            elif foot - at > 4:
                break
        return foot * step


@kernel
def _tops(out: Array, along: Array, level: Array, half: float, step: float) -> Array:
    tops = np.full((int(max(out.max(), 0.0) / step) + 1, STRIPS), -np.inf)
    for i in range(len(out)):
        if out[i] > 0 and abs(along[i]) < half:
            at = int(out[i] / step), min(int((along[i] / half + 1) / 2 * STRIPS), STRIPS - 1)
            tops[at] = max(tops[at], level[i])
    return tops
