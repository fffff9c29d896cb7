"""Finding every copy of a part in one scan."""

import math

import numpy as np

from bin_picking.geometry.poses import Array, Pose
from bin_picking.perception.matching.evidence import Evidence, examine, glance, window_of
from bin_picking.perception.matching.icp import align
from bin_picking.perception.matching.pair_features import propose, spans_around
from bin_picking.perception.matching.segments import Samples
from bin_picking.perception.matching.surface import Surface, pixels_of
from bin_picking.perception.matching.template import Template

SURE, LIKELY, POSSIBLE = 0.8, 0.45, 0.25  # Scores.
_PROBES = 400
_FINE_POINTS = 2500  # In the window of the fine alignment.
_OVERLAP = 0.25  # The share of its pixels that a pose may have in common with better ones.


class Search:
    """Poses are camera_T_body. A sure one takes its pixels at once; the others compete at the end."""

    def __init__(self, template: Template, surface: Surface, samples: Samples) -> None:
        self._template, self._surface, self._samples = template, surface, samples
        self._taken = np.zeros(surface.is_open.shape, bool)
        self._sure: list[Evidence] = []
        self._doubtful: list[Evidence] = []
        self._tried = np.empty((0, 4, 4))

    def is_unexplained(self) -> Array:
        """For each sample."""
        return np.asarray(~self._taken[self._samples.pixels])

    def recall(self, pose: Pose) -> None:
        """Keep an earlier pose exactly, unless the scan shows that the part has moved."""
        if (old := self._examine(pose)) is None or old.score < POSSIBLE / 2:
            return
        new = self._examine(self._refine(pose[None])[0])
        self._enter(old if new is None or new.support < 1.03 * old.support else new)

    def explore(self, seeds: Array, most: int) -> None:
        """Vote from these samples, and examine up to `most` of the poses that look best."""
        template, is_free = self._template, self.is_unexplained()
        cloud, segments = self._samples.cloud[is_free], self._samples.segments[is_free]
        places = (np.cumsum(is_free) - 1)[seeds[is_free[seeds]]]
        poses, places = propose(template.table, cloud, segments, places)
        seeds = np.flatnonzero(is_free)[places]
        probes = template.field.surface[:_PROBES]
        is_plausible = glance(probes, poses, self._surface) > -0.5
        poses, seeds = poses[is_plausible], seeds[is_plausible]

        rows, columns = (index[seeds] for index in self._samples.pixels)
        tolerance = self._surface.tolerance[rows, columns].astype(float)
        gates = np.geomspace(tolerance + 1.2 * template.table.step, 1.5 * tolerance, 7).T.copy()
        spans = spans_around(cloud, poses[:, 0, 3], template.radius + template.table.step)
        fits, _ = align(template.field, poses, cloud, np.ones(len(cloud)), spans, gates)
        shares = glance(probes, poses, self._surface)
        order = np.argsort(-shares * np.sqrt(fits))[: (shares > 0.15).sum()]

        known = np.concatenate([self._tried, poses[order]])
        apart = (0.04 * template.diameter, math.radians(12), len(self._tried) + 4 * most)
        for index in np.subtract(template.symmetries.distinct(known, *apart), len(self._tried)):
            if index < 0 or self._taken[rows[order[index]], columns[order[index]]]:
                continue
            pose = poses[order[index]]
            self._tried = np.concatenate([self._tried, [pose]])
            found = self._examine(self._refine(pose[None])[0])
            if found is not None:
                self._enter(self._settled(found) if found.score > SURE else found)
            if (most := most - 1) == 0:
                break

    def results(self) -> list[Evidence]:
        """The poses that explain the scan best, no two by the same pixels; the best first."""
        chosen = list(self._sure)
        for found in sorted(self._doubtful, key=_merit, reverse=True):
            if self._is_free(found):
                found = self._settled(found)
                chosen.append(found)
                self._taken[found.window] |= found.matches
        # A surface that runs on into a neighbour counts against a part until that is known.
        final = []
        for found in chosen:
            self._taken[found.window] &= ~found.matches
            final.append(self._examine(found.camera_T_body) or found)
            self._taken[found.window] |= found.matches
        return sorted((one for one in final if one.score > LIKELY), key=lambda one: -one.score)

    def _enter(self, found: Evidence) -> None:
        if found.score > SURE:
            self._sure.append(found)
            self._taken[found.window] |= found.matches
        elif found.score > POSSIBLE:
            self._doubtful.append(found)

    def _is_free(self, found: Evidence) -> bool:
        shared = (self._taken[found.window] & found.matches).sum()
        return bool(shared <= _OVERLAP * found.matches.sum())

    def _examine(self, pose: Pose) -> Evidence | None:
        return examine(self._template, self._surface, pose, self._taken)

    def _settled(self, found: Evidence) -> Evidence:
        """The best of a pose and of those that differ from it only in a detail."""
        poses = found.camera_T_body @ self._template.lookalikes
        if not len(poses):
            return found
        shares = glance(self._template.field.surface[: 10 * _PROBES], poses, self._surface)
        rivals = [
            self._examine(self._refine(pose[None])[0]) for pose in poses[np.argsort(-shares)[:3]]
        ]
        return max([found, *filter(None, rivals)], key=lambda one: one.support)

    def _refine(self, poses: Array) -> Array:
        """ICP on the scan's own pixels, for poses that are all in one place."""
        surface, poses = self._surface, poses.copy()
        if (window := window_of(self._template, surface, poses[0])) is None:
            return poses
        top, bottom, left, right = (max(side, 0) for side in window)
        stride = max(1, round(math.sqrt((bottom - top) * (right - left) / _FINE_POINTS)))
        grid = np.s_[top:bottom:stride, left:right:stride]
        points = surface.oriented[grid]
        points = points[surface.is_open[grid] & ~self._taken[grid] & np.isfinite(points[..., 5])]
        rows, columns = self._samples.outline_pixels
        band = slice(*np.searchsorted(rows, (top, bottom)))
        rows, columns = rows[band], columns[band]
        is_near = (left <= columns) & (columns < right) & ~self._taken[rows, columns]
        cloud = np.vstack([points, self._samples.outline[band][is_near]])
        weights = np.ones(len(cloud))
        weights[len(points) :] = 1 / (stride * surface.slack) ** 2
        tolerance = float(surface.tolerance[pixels_of(surface, poses[:1, :3, 3])[:2]][0])
        gates = np.tile(
            tolerance * np.array([2.5, 2, 2, 1.5, 1.5, 1.2, 1.2, 1.2, 1]), (len(poses), 1)
        )
        spans = np.tile((0, len(cloud)), (len(poses), 1))
        align(self._template.field, poses, cloud, weights, spans, gates)
        return poses


def _merit(found: Evidence) -> float:
    """Of two poses for the same pixels, the one that explains more of them is the likelier."""
    return found.score * math.sqrt(max(found.support, 0.0))
