"""Whether a scan agrees with the cell file: a wrong unit, calibration or bin pose shows here."""

import math
from collections.abc import Iterator

import numpy as np

from bin_picking.checks.findings import Finding
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.poses import Array, invert, make_pose, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.geometry.solids import Box
from bin_picking.outcomes import ENDINGS
from bin_picking.perception.scene.in_cell import expected_around
from bin_picking.perception.scene.segmentation import segment
from bin_picking.settings.cell import CellConfig

_FLOOR_TOLERANCE = 0.004
_LEAST_COVERAGE = 0.5


def check_bin(cell: CellConfig, name: str, scan: Scan) -> Iterator[Finding]:
    settings = cell.bins[name]
    bin = settings.nominal()
    aim = "Move the arm to arm.home" if cell.camera.mount == "wrist" else "Aim the camera at it"
    if not _sees_whole(
        scan, Box("", bin.base_T_bin @ make_pose((0, 0, bin.size[2] / 2)), bin.size)
    ):
        message = f"By the cell file, {name!r} is not wholly in the camera's view."
        yield Finding("bin", "error", message, f"{aim}, or check camera.pose and the bin's pose.")
        return

    measured, expected = _depths_of_floor(bin, scan)
    seen = np.isfinite(measured)
    if seen.sum() < _LEAST_COVERAGE * len(seen) or not seen.any():
        message = f"Only {seen.sum() / max(len(seen), 1):.0%} of {name!r} has depth readings."
        yield Finding("bin", "error", message, "Check the camera's exposure and its least range.")
        return
    # Parts only ever bring a reading nearer, so the farthest readings are the floor's.
    distance, ratio = np.median(expected), np.quantile(measured[seen] / expected[seen], 0.9)
    below = (ratio - 1) * distance
    if below > _FLOOR_TOLERANCE + 0.005 * distance or below < -bin.size[2] - 0.1:
        yield Finding(
            "bin",
            "error",
            f"The floor of {name!r} should be {distance:.3f} m from the camera, "
            f"but the scan puts it at {ratio * distance:.3f} m.",
            f"Check camera.{cell.camera.source}_scale, then camera.pose and the bin's height.",
        )
        return

    scene = segment(scan, bin, settings.locate, expected_around(cell, name))
    if scene.bin is None:
        cause = ENDINGS[scene.status.value]
        fix = "Check the bin's pose and size, and camera.pose. Keep the arm out of the view."
        yield Finding("bin", "error", f"{name!r}: {cause} {scene.note}".strip(), fix)
        return
    change = invert(bin.base_T_bin) @ scene.bin.base_T_bin
    shift, turn = math.hypot(*change[:2, 3]), abs(math.atan2(change[1, 0], change[0, 0]))
    message = f"{name!r} is {shift * 1e3:.1f} mm and {math.degrees(turn):.1f}° from its pose."
    yield Finding("bin", "ok", message)
    if settings.locate and not any(_sees_whole(scan, box) for box in cell.fixture_solids()):
        message = "No fixture is wholly in view, so a camera that slides passes for a moved bin."
        yield Finding("bin", "warning", message, "Fix a block beside the bin, and list it.")


def _sees_whole(scan: Scan, box: Box) -> bool:
    """Its top, that is."""
    top, camera = [(x, y, 0.5) for x in (-0.5, 0.5) for y in (-0.5, 0.5)], scan.camera
    corners = transform_points(invert(scan.base_T_camera) @ box.pose, np.multiply(top, box.size))
    if (corners[:, 2] <= 0).any():
        return False
    pixels = camera.project(corners)
    return bool(((pixels >= 0) & (pixels < (camera.width, camera.height))).all())


def _depths_of_floor(bin: Bin, scan: Scan) -> tuple[Array, Array]:
    """For the pixels that look at the floor: what they read, and what the bare floor would."""
    bin_T_camera = invert(bin.base_T_bin) @ scan.base_T_camera
    eye = bin_T_camera[:3, 3]
    rays = scan.camera.unproject(np.ones_like(scan.depth)) @ bin_T_camera[:3, :3].T
    expected = eye[2] / np.maximum(-rays[..., 2], 1e-6)
    hits = eye[:2] + rays[..., :2] * expected[..., None]
    on_floor = (expected > 0) & (np.abs(hits) < np.array(bin.size[:2]) / 2).all(axis=2)
    return scan.depth[on_floor], expected[on_floor]
