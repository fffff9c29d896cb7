"""Fast graspability evaluation (Domae et al. 2014), on a metric height map."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.grasping.fitting.finger_fit import FLOOR_CLEARANCE, fit_fingers
from bin_picking.grasping.fitting.finger_profile import Fingers, fingers_of
from bin_picking.grasping.fitting.fit import (
    ANGLE,
    COLUMN,
    FIELDS,
    OPENING,
    ROW,
    SCORE,
    TIP,
    WIDTH,
    Ground,
    Target,
)
from bin_picking.grasping.fitting.pad_fit import fit_pad, pad_of
from bin_picking.grasping.fitting.squaring import GOOD_ENOUGH, side_angle, squared
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.graspability.maps import find_peaks, graspability_maps
from bin_picking.grasping.graspability.masks import make_masks
from bin_picking.grasping.grippers import FingerGripper, Gripper, JammingGripper
from bin_picking.perception.scene.scene import Region, Scene, Status
from bin_picking.perception.scene.segmentation import cells_in_roi

K = 9  # Regions in a batch, highest first.
N = 8  # Rotations.
_GOOD_SCORE = 0.3  # Without a grasp this good, the next K regions are searched too.
_MOST_REGIONS = 12 * K
_GRASPS_A_REGION = 3
_DISTINCT = 0.006  # Grasps on one region differ by this distance, or by 30°.
_MAP_CELLS_A_FINGER = 2.5  # At least, across its thickness or across a pad's radius.
_SCRAP = 50  # Cells.
_SIGMA = 0.003
_LEVEL_STEP = 0.007
_BITE = 0.003  # The paper's d, for the map. Each grasp's own depth is chosen afterwards.


def find_graspability_grasps(scene: Scene, gripper: Gripper, top: int) -> GraspSet:
    """A further look means that the best grasps were of no use, so it passes over no region."""
    search = _Search(scene, gripper)
    candidates: list[_Candidate] = []
    best, is_wide = 0.0, scene.scan.further_look
    for batch, first in enumerate(range(0, min(len(scene.regions), _MOST_REGIONS), K)):
        for region in scene.regions[first : first + K]:
            candidates += search.candidates(region, N, to_beat=1.5 * best)
        if not is_wide:
            best = max((candidate.score for candidate in candidates), default=0.0)
        if best >= _GOOD_SCORE / (batch + 1):
            break
    if gripper.symmetry and (is_wide or not candidates):
        # The last parts lie against the walls, where only a narrow range of angles fits.
        for region in scene.regions[:K]:
            candidates += search.candidates(region, 3 * N)
    candidates.sort(key=lambda candidate: -candidate.score)
    grasps = search.grasps(candidates)[:top]
    status = Status.OK if grasps else Status.NOTHING_PICKABLE
    return GraspSet(scene.scan.id, status, tuple(grasps), search.best_map())


@dataclass(frozen=True, eq=False)
class _Candidate:
    score: float
    fit: list[float]
    touch: tuple[int, int]  # The region's cell nearest the grasp's centre.


class _Search:
    """One scene and one hand. Rows and columns here count from the corner of the padded map."""

    def __init__(self, scene: Scene, gripper: Gripper) -> None:
        assert scene.height_map and scene.bin and scene.labels is not None
        self.scene, self.gripper, self.height_map = scene, gripper, scene.height_map
        ceiling, cell = self.height_map.ceiling, self.height_map.cell
        # The maps only propose places, which are then fitted on every cell. So they may be coarse.
        self.hand = fingers_of(gripper) if isinstance(gripper, FingerGripper) else pad_of(gripper)
        detail = self.hand.thickness if isinstance(self.hand, Fingers) else self.hand.radius
        self.stride = max(1, int(detail / _MAP_CELLS_A_FINGER / cell))
        reach = (2 * make_masks(gripper, self.stride * cell, N).radius + 10) * self.stride
        boxes = np.array([region.box for region in scene.regions])
        room = min(boxes[:, :2].min(), (ceiling.shape - boxes[:, 2:]).min())
        self.margin = max(1, reach - int(room))  # So that no kernel need check its bounds.
        highest = float(ceiling.max())
        self.ground = Ground(
            self._padded(self.height_map.surface, np.nan),
            self._padded(ceiling, highest),  # Beyond the map nothing has been seen.
            self._padded(scene.labels, 0),
            float(cell),
            float(scene.noise),
            float(scene.bin.size[2]),
            highest,
        )
        self.obstacles = self.ground.ceiling[:: self.stride, :: self.stride].copy()
        self.target, self.best = np.empty_like(self.obstacles), np.zeros_like(self.obstacles)
        self.wanted = None
        if scene.roi is not None:
            wanted = self._padded(cells_in_roi(scene.scan, self.height_map, scene.roi), False)
            self.wanted = wanted[:: self.stride, :: self.stride]
        self.pile_top = max(region.mean_height for region in scene.regions)

    def _padded(self, image: Array, value: float) -> Array:
        padded = np.full(np.add(image.shape, 2 * self.margin), value, image.dtype)
        padded[self.margin : -self.margin, self.margin : -self.margin] = image
        return padded

    def best_map(self) -> Array:
        rows, columns = self.height_map.ceiling.shape
        fine = cv2.resize(self.best, None, None, self.stride, self.stride, cv2.INTER_NEAREST)
        first = self.margin + self.stride // 2
        return fine[first : first + rows, first : first + columns]

    def candidates(self, region: Region, rotations: int, to_beat: float = 0.0) -> list[_Candidate]:
        """The region's best grasps; none if even a perfect one would not score `to_beat`."""
        ground, cell, gripper, stride = self.ground, self.ground.cell, self.gripper, self.stride
        masks, box = make_masks(gripper, stride * cell, rotations), np.add(region.box, self.margin)
        coarse = (box + (0, 0, stride - 1, stride - 1)) // stride
        top, left, bottom, right = coarse.tolist()
        reach = masks.radius
        self.target[top - reach : bottom + reach, left - reach : right + reach] = -np.inf
        highest, covered = _isolate(ground, region.label, box, stride, self.target)
        # High parts come first, as in the paper, and a part with another lying on it comes late.
        depth_in_pile = (self.pile_top - region.mean_height) / (self.pile_top + 0.02)
        standing = (1 - 0.5 * depth_in_pile) * (1 - covered) ** 2
        # A scrap of surface is more likely a glimpse of a buried part, or noise, than a part.
        standing *= 1 / (1 + (_SCRAP * cell**2 / region.area) ** 2)
        if standing < to_beat:
            return []

        levels, sigma = self._levels(region.lowest, highest), _SIGMA / (stride * cell)
        maps = graspability_maps(self.target, self.obstacles, coarse, levels, masks, sigma)
        if self.wanted is not None:
            maps *= self.wanted[top:bottom, left:right, None]
        _keep_best(maps, self.best, top, left)

        row, column = (index + self.margin for index in region.centre)
        radius = math.hypot(box[2] - box[0], box[3] - box[1]) / 2 * cell
        spacing, most = (max(0.007, radius / 4), 3) if gripper.symmetry else (radius / 8, 40)
        peaks = find_peaks(
            maps,
            self.target[top:bottom, left:right],
            row / stride - top,
            column / stride - left,
            max(1, round(spacing / (stride * cell))),
            most,
        )
        starts = np.empty(peaks.shape)
        starts[:, :2], starts[:, 2] = (
            (peaks[:, :2] + coarse[:2]) * stride,
            masks.angles[peaks[:, 2]],
        )
        target = Target(region.label, row, column, radius)
        if isinstance(self.hand, Fingers):
            fits = self._fit_fingers(target, box, starts, masks.angles[1])
        else:
            fits = fit_pad(ground, target, self.hand, starts)

        fits[:, SCORE] *= standing * (0.7 + 0.3 * maps[tuple(peaks.T)])
        period = math.tau / (gripper.symmetry or 1)
        return [
            _Candidate(fit[SCORE], fit, _nearest(ground.labels, region.label, box, *fit[:2]))
            for fit in _distinct(fits, _DISTINCT / cell, period).tolist()
        ]

    def _fit_fingers(self, target: Target, box: Array, starts: Array, turn: float) -> Array:
        ground, hand = self.ground, self.hand
        assert isinstance(hand, Fingers)
        fits = fit_fingers(ground, target, hand, starts, turn)
        is_region = ground.labels[box[0] : box[2], box[1] : box[3]] == target.label
        if hand.fingers != 2 or not fits[:, SCORE].any() or (side := side_angle(is_region)) is None:
            return fits
        turned, square = np.column_stack([starts[:, :2], squared(starts[:, 2], side)]), fits.copy()
        order = np.argsort(abs(turned[:, 2] - starts[:, 2]), kind="stable")  # The truest peaks.
        square[order] = fit_fingers(ground, target, hand, turned[order], 0.0)
        return square if square[:, SCORE].max() > GOOD_ENOUGH * fits[:, SCORE].max() else fits

    def _levels(self, lowest: float, highest: float) -> Array:
        """Rows of contact height h, fingertip height h − d and palm height, over a region."""
        reach = self.gripper.reach
        if isinstance(self.gripper, JammingGripper):
            return np.array([[lowest, highest + self.gripper.compliance / 2, highest + reach]])
        if not isinstance(self.gripper, FingerGripper):
            return np.array([[lowest, np.inf, highest + reach]])
        # The ceiling over a bare floor is its noise, which a thin part barely exceeds.
        floor = FLOOR_CLEARANCE + 2 * self.ground.noise
        step = max(_LEVEL_STEP, (highest - lowest) / 4)
        count = 1 + int((highest - lowest) / step)
        tips = [max(highest - _BITE - k * step, floor) for k in range(count)]
        return np.array([(tip + self.ground.noise, tip, tip + reach) for tip in tips])

    def grasps(self, candidates: list[_Candidate]) -> list[Grasp]:
        if not candidates:
            return []
        scan, height_map = self.scene.scan, self.height_map
        fits = np.array([candidate.fit for candidate in candidates])
        rows, columns = np.array([candidate.touch for candidate in candidates]).T - self.margin
        touches = height_map.to_base(rows, columns, height_map.surface[rows, columns])
        pixels = scan.camera.project(transform_points(invert(scan.base_T_camera), touches))
        u0, v0, u1, v1 = self.scene.roi or (0, 0, scan.camera.width, scan.camera.height)
        pixels = np.clip(np.rint(pixels), 0, (scan.camera.width - 1, scan.camera.height - 1))

        # In the map, the grasp's y is along the first finger, and its z points down.
        poses = np.zeros((len(fits), 4, 4))
        poses[:, 0, 1], poses[:, 1, 1] = np.cos(fits[:, ANGLE]), np.sin(fits[:, ANGLE])
        poses[:, 0, 0], poses[:, 1, 0] = -poses[:, 1, 1], poses[:, 0, 1]
        poses[:, 2, 2], poses[:, 3, 3] = -1, 1
        poses[:, :2, 3] = (fits[:, [COLUMN, ROW]] - self.margin) * height_map.cell
        poses[:, 2, 3] = fits[:, TIP]
        return [
            Grasp(pose, fit[OPENING], fit[SCORE], (int(u), int(v)), "graspability", fit[WIDTH])
            for pose, fit, (u, v) in zip(
                height_map.base_T_map @ poses, fits.tolist(), pixels.tolist(), strict=True
            )
            if u0 <= u < u1 and v0 <= v < v1
        ]


@kernel
def _isolate(
    ground: Ground, label: int, box: Array, stride: int, out: Array
) -> tuple[float, float]:
    """Write every `stride`th cell of the region's surface to `out`.

    Gives its highest point, and the share of its outline beside which another part stands higher.
    """
    labels, surface = ground.labels, ground.surface
    highest, outline, covered = 0.0, 1, 0
    for row in range(box[0], box[2]):
        for column in range(box[1], box[3]):
            if labels[row, column] != label:
                continue
            here = surface[row, column]
            highest = max(highest, here)
            if row % stride == 0 and column % stride == 0:
                out[row // stride, column // stride] = here
            for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if labels[row + down, column + right] != label:
                    outline += 1
                    beyond = row + 3 * down, column + 3 * right
                    inner = max(here, surface[row - 2 * down, column - 2 * right])
                    other = labels[beyond] != 0 and labels[beyond] != label
                    covered += other and surface[beyond] > inner + 3 * ground.noise
    return highest, covered / outline


@kernel
def _keep_best(maps: Array, best: Array, top: int, left: int) -> None:
    for row in range(maps.shape[0]):
        for column in range(maps.shape[1]):
            value = best[top + row, left + column]
            for i in range(maps.shape[2]):
                value = max(value, maps[row, column, i])
            best[top + row, left + column] = value


@kernel
def _distinct(fits: Array, apart: float, period: float) -> Array:
    """The best few fits that are not nearly the same grasp."""
    scores, chosen = fits[:, SCORE].copy(), np.zeros((_GRASPS_A_REGION, FIELDS))
    count = 0
    while count < _GRASPS_A_REGION and len(scores):
        best = np.argmax(scores)
        if scores[best] <= 0:
            break
        for field in range(FIELDS):
            chosen[count, field] = fits[best, field]
        count += 1
        for k in range(len(fits)):
            turn = (fits[k, ANGLE] - fits[best, ANGLE]) % period
            away = np.hypot(fits[k, ROW] - fits[best, ROW], fits[k, COLUMN] - fits[best, COLUMN])
            if away < apart and min(turn, period - turn) < np.pi / 6:
                scores[k] = 0
    return chosen[:count]


@kernel
def _nearest(labels: Array, label: int, box: Array, row: float, column: float) -> tuple[int, int]:
    """The region's cell nearest (row, column), away from its outline where it is wide enough."""
    best, nearest = np.inf, (0, 0)
    for r in range(box[0], box[2]):
        for c in range(box[1], box[3]):
            distance = (r - row) ** 2 + (c - column) ** 2
            if distance < best and labels[r, c] == label:
                for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                    distance += 100 * (labels[r + down, c + right] != label)
                if distance < best:
                    best, nearest = distance, (r, c)
    return nearest
