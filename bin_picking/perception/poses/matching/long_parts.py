"""Poses for pins, shafts and bars.

A bright one shows as a bare stripe, whose normals are too poor to vote. And ICP hardly feels where
along itself such a part lies.
"""

import numpy as np
from scipy.spatial import cKDTree

from bin_picking.geometry.poses import Array, Pose
from bin_picking.perception.poses.matching.comparison import glance
from bin_picking.perception.poses.matching.surface import Surface
from bin_picking.perception.poses.matching.template import Template
from bin_picking.perception.scene.islands import label_islands

_LONG = 3.0  # A length in widths.
_SLIDE, _AS_WELL = 0.17, 0.88  # A share of the length, and of the fit that is left after it.
_PROBES = 1200
_MOST_STRIPES = 150
_ROLLS = 6


class LongPart:
    def __init__(self, template: Template, surface: Surface) -> None:
        self._template, self._surface = template, surface
        self._probes = template.field.surface[:_PROBES]
        _, spreads, axes = np.linalg.svd(self._probes[:, :3].astype(float), full_matrices=False)
        self.is_long = bool(spreads[0] > _LONG * spreads[1])
        self._axes = axes * np.linalg.det(axes)  # Rows: along it, and twice across.

    def slid(self, pose: Pose) -> Pose | None:
        """To its best place along itself. None if it fits all along, as a pin does on a shaft."""
        shifts = np.linspace(-0.5, 0.5, 21)
        poses = np.tile(pose, (len(shifts), 1, 1))
        poses[:, :3, 3] += np.outer(shifts * self._template.diameter, pose[:3, :3] @ self._axes[0])
        fits = glance(self._probes, poses, self._surface)[:, 0]
        best = int(fits.argmax())
        elsewhere = fits[abs(shifts - shifts[best]) > _SLIDE].max()
        return None if elsewhere > _AS_WELL * fits[best] else np.asarray(poses[best])

    def along_stripes(self, is_free: Array) -> list[Pose]:
        """The part laid under each straight stripe of these pixels, whichever way suits best."""
        oriented, length = self._surface.oriented, self._template.diameter
        islands = label_islands(
            np.where(is_free, oriented[..., 2], np.nan), 1 / self._surface.lens[0], 0.0, bridged=0
        )[0][is_free]
        points = oriented[is_free][:, :3].astype(float)
        tree, is_used, poses = cKDTree(points), np.zeros(len(points), bool), list[Pose]()
        for seed in np.random.default_rng(0).permutation(len(points))[: 10 * _MOST_STRIPES]:
            if is_used[seed] or len(poses) == _MOST_STRIPES:
                continue
            near = np.array(tree.query_ball_point(points[seed], length / 2))
            near = near[islands[near] == islands[seed]]
            middle = points[near].mean(axis=0)
            _, spreads, axes = np.linalg.svd(points[near] - middle, full_matrices=False)
            if len(near) > 10 and spreads[0] > _LONG * spreads[1]:
                is_used[near] = True
                poses.append(self._under(middle, axes[0]))
        return poses

    def _under(self, middle: Array, along: Array) -> Pose:
        across = np.cross(along, middle)
        across /= np.linalg.norm(across)
        away, poses = np.cross(across, along), np.tile(np.eye(4), (2 * _ROLLS, 1, 1))
        for index, pose in enumerate(poses):
            x, roll = along * (-1) ** index, index // 2 * 2 * np.pi / _ROLLS
            y = np.cos(roll) * across + np.sin(roll) * away
            pose[:3, :3] = np.column_stack([x, y, np.cross(x, y)]) @ self._axes
            top = np.quantile(self._probes[:, :3] @ (-away @ pose[:3, :3]), 0.85)
            pose[:3, 3] = middle + top * away
        return np.asarray(poses[glance(self._probes, poses, self._surface)[:, 0].argmax()])
