"""Finding every copy of a part in one scan."""

import math

import cv2
import numpy as np

from bin_picking.geometry.poses import Array, Pose
from bin_picking.perception.poses.matching.comparison import glance
from bin_picking.perception.poses.matching.icp import align
from bin_picking.perception.poses.matching.long_parts import LongPart
from bin_picking.perception.poses.matching.lookalikes import half_turn_on, leads
from bin_picking.perception.poses.matching.pair_features import propose, spans_around
from bin_picking.perception.poses.matching.refining import POLISH, Refiner
from bin_picking.perception.poses.matching.segments import Samples
from bin_picking.perception.poses.matching.surface import Surface
from bin_picking.perception.poses.matching.template import Template
from bin_picking.perception.poses.matching.verification import Evidence, examine

_SURE, _LIKELY = 0.97, 0.4  # Scores.
_OF_THE_BEST = 0.7  # The best pose shows what a true one scores in this scan.
_MANY = 5  # With so many copies in a bin, the rest is likely more of the same.
_PROBES = 300
_MOST_RANKED = 1500
_TRIES_A_PLACE = 3  # In one round, so that no piece of clutter takes them all.
_MOST_SWAPS = 2  # Of a pose for a look-alike that suits the scan better.
_TELLING = 6.0  # The log of the likelihood ratio by which a pose must beat every look-alike.
_VOTERS = 16  # Of a pose's own samples, for its rivals.
_OTHER_WAY = math.radians(45)
_SAME_PLACE = 0.04  # Of the diameter.
_UNCHANGED = 0.05  # The share of its pixels by which a remembered pose's support may differ.
_STILL = 2e-4, math.radians(1)  # A smaller correction is not worth examining.
_MOVED = 0.02  # The share of its pixels by which a new pose must beat a remembered one.
_OVERLAP = 0.25  # The share of its pixels that a pose may have in common with better ones.


class Search:
    """Poses are camera_T_body. A sure one takes its pixels at once; the rest compete later."""

    def __init__(self, template: Template, surface: Surface, samples: Samples) -> None:
        self._template, self.surface, self.samples = template, surface, samples
        self._taken = np.zeros(surface.is_open.shape, bool)
        self._refiner = Refiner(template, surface, samples, self._taken)
        self._sure: list[Evidence] = []
        self._doubtful: list[Evidence] = []
        self._settled: set[Evidence] = set()
        self._remembered: list[Evidence] = []
        self._told: list[Evidence] = []  # Of those, the ones whose details a scan has shown.
        self._guesses: list[Evidence] = []
        self._in_question = np.zeros_like(self._taken)
        self._tried = self._outlined = np.empty((0, 4, 4))
        self._long_part = LongPart(template, surface)

    @property
    def likely(self) -> int:
        """How many places have a pose that may be given."""
        places = _poses_of([one for one in self._doubtful if one.score > _LIKELY])[:, :3, 3]
        apart = np.linalg.norm(places[:, None] - places, axis=2) > 0.15 * self._template.diameter
        return len(self._sure) + int(np.count_nonzero(~np.tril(~apart, -1).any(axis=1)))

    @property
    def explained(self) -> float:
        """The share of the open pixels that sure poses have taken."""
        return int(self._taken.sum()) / max(1, int(self.surface.is_open.sum()))

    def is_unexplained(self) -> Array:
        """For each sample."""
        return np.asarray(~self._taken[self.samples.pixels])

    def is_in_question(self) -> Array:
        """For each sample, whether it is where a remembered part no longer looks as it did."""
        return np.asarray(self._in_question[self.samples.pixels])

    def is_ambiguous(self, found: Evidence) -> bool:
        """Whether a look-alike of a result suits the scan about as well."""
        return bool(self._alike(_poses_of(self._guesses), found.camera_T_body, 5).any())

    def recall(self, pose: Pose, support: float, was_ambiguous: bool) -> None:
        """Try a pose from the last scan, which had this support there."""
        if (old := self._examine(pose)) is None:
            return
        refined = self._refiner.refine(pose)
        is_still = self._template.symmetries.alike(refined[None], pose, *_STILL)[0]
        new = old if is_still else self._examine(refined) or old
        if abs(old.support - support) < _UNCHANGED * old.matched and _stands(old, new):
            self._settled.add(old)
            self._guesses += [old] * was_ambiguous
            self._enter(old)
            return
        # The part may have slid further than ICP reaches, so it must hold against a new search.
        self._in_question[old.window] = True
        self._remembered.append(old)
        self._told += [old] * (not was_ambiguous)
        if new.hope > _LIKELY:
            self._doubtful.append(new)

    def bears_out(self, pose: Pose) -> bool:
        """Whether a pose could be given, if the parts around it were known too."""
        found = self._examine(pose)
        return found is not None and found.hope > _LIKELY

    def adopt(self, poses: Array) -> None:
        """Try poses that a coarser search has found, and so has seen the outlines of."""
        self._outlined = np.reshape([self._refiner.refine(pose) for pose in poses], (-1, 4, 4))
        for pose in self._outlined:
            if (found := self._examine(pose)) is not None:
                self._enter(found)

    def explore(self, seeds: Array, failures: int) -> None:
        """Vote from these samples, and examine the poses, best first, until so many have failed."""
        poses, seeds = self._candidates(seeds, self.is_unexplained())
        rows, columns = (index[seeds] for index in self.samples.pixels)
        is_left, tries = np.ones(len(poses), bool), np.zeros(len(poses))
        while failures and (is_left := is_left & ~self._taken[rows, columns]).any():
            pose = poses[is_left.argmax()]
            is_left &= ~self._alike(poses, pose)
            if self._alike(self._tried, pose).any():
                continue
            found = self._try(pose)
            if found is None or found.score <= _SURE:
                failures -= 1
                distances = np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1)
                tries += distances < 0.3 * self._template.diameter
                is_left &= tries < _TRIES_A_PLACE

    def try_stripes(self) -> None:
        """Lay a long part along what is left."""
        if self._long_part.is_long:
            for pose in self._long_part.along_stripes(self.surface.is_open & ~self._taken):
                self._try(pose)

    def _try(self, pose: Pose) -> Evidence | None:
        refined = self._refiner.refine(pose)
        is_new = not self._alike(self._tried, refined).any()
        self._tried = np.concatenate([self._tried, [pose, refined]])
        found = self._examine(refined) if is_new else None
        if found and self._long_part.is_long and found.hope > _LIKELY / 10:
            found = self._slid(found)
        if found:
            self._enter(found)
        return found

    def results(self, is_in_bin: bool) -> list[Evidence]:
        """The poses that explain the scan best, no two by the same pixels; the best first."""
        chosen: list[Evidence] = []
        for found in sorted(self._doubtful, key=_merit, reverse=True):
            if self._is_free(found, self._sure + chosen):
                chosen.append(self._take(found))
        # A surface that runs on counts against a part, until it is known to run into another.
        while True:
            again = [self._examine_again(found) for found in chosen]
            scores = np.array([found.score for found in self._sure + again])
            least = max(_LIKELY, _OF_THE_BEST * scores.max(initial=0.0))
            if is_in_bin and np.count_nonzero(scores > least) >= _MANY:
                least = _LIKELY
            for found, now in zip(chosen, again, strict=True):
                if now.score <= least:
                    self._taken[found.window] &= ~found.matches
            chosen = [found for found in again if found.score > least]
            if len(chosen) == len(again):
                return sorted(self._sure + chosen, key=lambda found: -found.score)

    def _candidates(self, seeds: Array, is_free: Array) -> tuple[Array, Array]:
        """Poses by voting and coarse ICP, the most promising first; and the seed of each."""
        template, samples = self._template, self.samples
        cloud, step = samples.cloud[is_free], template.table.step
        places = (np.cumsum(is_free) - 1)[seeds]
        poses, places = propose(template.table, cloud, samples.segments[is_free], places)
        probes = template.field.surface[:_PROBES]
        matched, in_view = glance(probes, poses, self.surface).T
        is_plausible = matched > -0.6 * in_view
        poses, seeds = poses[is_plausible], np.flatnonzero(is_free)[places[is_plausible]]

        tolerance = self.surface.tolerance[samples.pixels][seeds].astype(float)
        gates = np.geomspace(tolerance + 1.2 * step, 1.5 * tolerance, 7).T.copy()
        spans = spans_around(cloud, poses[:, 0, 3], 0.7 * template.diameter)
        fits = align(template.field, poses, cloud, np.ones(len(cloud)), spans, gates)
        matched, in_view = glance(probes, poses, self.surface).T
        # Outlines that fit are worth most: a smooth surface fits inside any larger one.
        outlines = samples.is_outline[is_free].astype(float)
        outlined = align(template.field, poses, cloud, outlines, spans, gates[:, -1:].copy())
        explained = np.clip((fits - outlined + 1) * step**2 / samples.segment_areas[seeds], 0, 1)
        promise = matched / in_view * np.sqrt((outlined + 0.1 * fits) * explained)
        order = np.argsort(-promise)[: min(_MOST_RANKED, (matched > 0.1 * in_view).sum())]
        return poses[order], seeds[order]

    def _alike(self, poses: Array, pose: Pose, degrees: float = 10) -> Array:
        template = self._template
        return template.symmetries.alike(
            poses, pose, _SAME_PLACE * template.diameter, math.radians(degrees)
        )

    def _slid(self, found: Evidence) -> Evidence | None:
        if (pose := self._long_part.slid(found.camera_T_body)) is None:
            return None
        if self._alike(pose[None], found.camera_T_body)[0]:
            return found
        moved = self._examine(self._refiner.refine(pose))
        return moved if moved and moved.support > found.support else found

    def _enter(self, found: Evidence) -> None:
        if found.score > _SURE and self._is_free(found, self._sure):
            self._sure.append(self._take(found))
        elif found.hope > _LIKELY:
            self._doubtful.append(found)

    def _take(self, found: Evidence) -> Evidence:
        if found not in self._settled and found.score > _LIKELY / 4:
            found = self._best_lookalike(self._polished(found))
            poses = _poses_of(self._remembered)
            for pose in poses[self._alike(poses, found.camera_T_body, 3)]:
                if (old := self._examine(pose)) is not None and _stands(old, found):
                    found = old
        self._taken[found.window] |= found.matches
        return found

    def _is_free(self, found: Evidence, others: list[Evidence]) -> bool:
        if (self._taken[found.window] & found.matches).sum() > _OVERLAP * found.matches.sum():
            return False
        # A hidden part takes no pixels.
        return not self._alike(_poses_of(others), found.camera_T_body).any()

    def _examine_again(self, found: Evidence) -> Evidence:
        self._taken[found.window] &= ~found.matches
        again = self._examine(found.camera_T_body)
        self._taken[found.window] |= found.matches
        return again or found

    def _examine(self, pose: Pose) -> Evidence | None:
        found = examine(self._template, self.surface, pose, self._taken, self.samples.supports)
        if found and len(self._outlined) and self._alike(self._outlined, pose, 20).any():
            return found.with_soft_outline()
        return found

    def _best_lookalike(self, found: Evidence) -> Evidence:
        """The best of a polished pose and of those that differ from it only in a detail."""
        best, seen_alike = found, self._seen_alike(found)
        for swaps in range(_MOST_SWAPS, -1, -1):
            pose = best.camera_T_body
            turned = seen_alike[~self._is_turned_as(seen_alike, pose)]
            rivals = self._near_misses(pose, np.vstack([pose @ self._template.lookalikes, turned]))
            margins = leads(self._template, self.surface, pose, rivals, self._taken)
            if self._all_lead_back(rivals[margins < _TELLING], pose):
                margins = np.maximum(margins, _TELLING)
            lead = margins.min(initial=math.inf)
            rival = self._examine(rivals[margins.argmin()]) if swaps and lead < -1 else None
            if rival is None or (rival := self._polished(rival)).score < found.score / 2:
                break
            best = rival
        if lead < _TELLING and (old := self._as_told(best)) is not None:
            return old
        self._guesses += [best] * bool(lead < _TELLING)
        return best

    def _all_lead_back(self, rivals: Array, pose: Pose) -> bool:
        """Such are the same pose badly aligned, as a thin plate is that is rolled a little."""
        refined = (self._refiner.refine(rival)[None] for rival in rivals)
        is_near = self._is_turned_as(rivals, pose).all()
        return bool(is_near and all(self._alike(one, pose, 3)[0] for one in refined))

    def _as_told(self, best: Evidence) -> Evidence | None:
        """The look-alike that an earlier scan made out here, unless this one rules it out."""
        poses = _poses_of(self._told)
        apart = np.linalg.norm(poses[:, :3, 3] - best.camera_T_body[:3, 3], axis=1)
        poses = poses[apart < _SAME_PLACE * self._template.diameter]
        margins = leads(self._template, self.surface, best.camera_T_body, poses, self._taken)
        return self._examine(poses[margins.argmin()]) if (margins < _TELLING).any() else None

    def _seen_alike(self, found: Evidence) -> Array:
        """This pose, and those the other way round for which its own pixels also vote.

        An end face may hide all of a part that tells its top from its bottom.
        """
        shown = np.zeros(self._taken.shape, np.uint8)
        shown[found.window] = cv2.dilate(found.matches.view(np.uint8), np.ones((3, 3), np.uint8))
        is_own, kept = shown[self.samples.pixels] > 0, [found]
        seeds = np.flatnonzero(is_own & ~self.samples.is_outline)
        points = self.surface.oriented[found.window][found.matches]
        if not len(points := points[np.isfinite(points[:, 5])]):
            return _poses_of(kept)
        voted = self._candidates(seeds[:: len(seeds) // _VOTERS + 1], is_own)[0]
        # A flat face casts few votes, so it is also turned on the spot.
        poses = np.vstack([[half_turn_on(points) @ found.camera_T_body], voted])
        poses = poses[~self._is_turned_as(poses, found.camera_T_body)]
        poses = self._near_misses(found.camera_T_body, poses)
        while len(poses):
            if (rival := self._examine(self._refiner.refine(poses[0]))) and rival.hope > _LIKELY:
                kept.append(rival)
            poses = poses[~self._is_turned_as(poses, poses[0])]
        return _poses_of(kept)

    def _is_turned_as(self, poses: Array, pose: Pose) -> Array:
        return self._template.symmetries.alike(poses, pose, math.inf, _OTHER_WAY)

    def _near_misses(self, pose: Pose, rivals: Array) -> Array:
        """Those that a glance at the whole surface does not rule out."""
        poses = np.concatenate([[pose], rivals])
        matched, in_view = glance(self._template.field.surface[:_PROBES], poses, self.surface).T
        return np.asarray(rivals[matched[1:] > matched[0] - 0.3 * in_view[0]])

    def _polished(self, found: Evidence) -> Evidence:
        return self._examine(self._refiner.refine(found.camera_T_body, POLISH)) or found


def _poses_of(some: list[Evidence]) -> Array:
    return np.reshape([one.camera_T_body for one in some], (-1, 4, 4))


def _stands(old: Evidence, new: Evidence) -> bool:
    return new.support < old.support + _MOVED * old.matched


def _merit(found: Evidence) -> float:
    """Of two poses for the same pixels, the one that explains more of them is the likelier."""
    return found.score * math.sqrt(max(found.support, 0.0))
