"""From a scan to the bin, its height map and the candidate regions."""

import math
from dataclasses import replace

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.bin import Bin
from bin_picking.geometry.camera import Camera
from bin_picking.geometry.compiled import kernel
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import Array, invert, transform_points
from bin_picking.geometry.scan import Scan
from bin_picking.perception.bin.finding import find_holders
from bin_picking.perception.bin.fitting import Holder
from bin_picking.perception.bin.floor import find_ground
from bin_picking.perception.bin.surfaces import (
    false_relief,
    floor_band,
    unlabel_bulges,
    unlabel_dividers,
    unlabel_walls,
    wall_fringe,
)
from bin_picking.perception.bin.tracking import MAX_SHIFT, MAX_TURN, locate_bin, shortfall
from bin_picking.perception.scene.cleaning import Cleaned, clean
from bin_picking.perception.scene.contents import SUNKEN, borders_an_intruder, keep_contents
from bin_picking.perception.scene.emptiness import doubt_about_floor
from bin_picking.perception.scene.example import example_scan
from bin_picking.perception.scene.mismatches import (
    Expected,
    camera_has_moved,
    displacement,
    holds_a_foreign_body,
    reaches_in,
)
from bin_picking.perception.scene.noise import depth_noise
from bin_picking.perception.scene.patches import label_patches
from bin_picking.perception.scene.projection import make_height_map
from bin_picking.perception.scene.regions import fit_regions
from bin_picking.perception.scene.scene import Region, Roi, Scene, Status
from bin_picking.perception.scene.unseen import blank_mirrors

_RIM_MISSING = (
    f"The bin's rim is not in the scan within {MAX_SHIFT * 1e3:.0f} mm and "
    f"{np.degrees(MAX_TURN):.0f}° of its configured pose."
)
_RANGE = (
    "The readings seem to be distances along the rays. Give depth along the optical axis, or a "
    "point cloud."
)


def segment(scan: Scan, bin: Bin, locate: bool = True, expected: Expected | None = None) -> Scene:
    """The scene in a bin that is known. If `locate`, it is looked for near where it should be."""
    noise = depth_noise(scan.depth)
    cleaned = clean(scan, noise, bin.base_T_bin[:3, 2])
    is_sought = not bin.is_table and (locate or expected)
    seen = locate_bin(cleaned.scan, bin, noise) if is_sought else bin
    found = seen if locate else bin
    if (
        expected
        and not bin.is_table
        and reaches_in(cleaned.scan, (found or bin).at_rim, noise, expected)
    ):
        return Scene(scan, Status.OBSTRUCTED, noise=noise)
    if found is None:
        return Scene(scan, Status.NO_DATA, noise=noise, note=_RIM_MISSING)
    if (
        expected
        and seen
        and camera_has_moved(cleaned.scan, bin.at_rim, seen.at_rim, noise, expected)
    ):
        return Scene(scan, Status.CAMERA_MOVED, noise=noise)
    if expected and not bin.is_table and (short := shortfall(cleaned.scan, found, noise)):
        note = f"A wall stands {short * 1e3:.0f} mm inside of where it should."
        return Scene(scan, Status.WRONG_BIN, noise=noise, note=note)
    if seen and (shift := displacement(found, seen)):
        note = f"It stands {shift * 1e3:.0f} mm from its pose, and `locate` is off."
        return Scene(scan, Status.WRONG_BIN, noise=noise, note=note)
    scene = _scene_in(Holder(found, is_known=True), cleaned, None)
    if expected and holds_a_foreign_body(scene, expected):
        note = "Something in the bin is over twice as long as `part_size`."
        return Scene(scan, Status.OBSTRUCTED, noise=noise, note=note)
    return scene


def find_scenes(scan: Scan, roi: Roi | None = None) -> list[Scene]:
    """One for each bin that the scan shows, or one for its table, or one that says why not."""
    if roi is not None:
        _check_roi(roi, scan.camera)
    noise = depth_noise(scan.depth)
    ground, share = find_ground(scan, noise)
    # Taken as depth, range turns every plane into a bowl.
    if share < 0.25 and find_ground(scan, noise, as_range=True)[1] > max(0.25, 3 * share):
        return [Scene(scan, Status.NO_DATA, noise=noise, roi=roi, note=_RANGE)]
    up = scan.base_T_camera[:3, :3] @ ((0.0, 0.0, -1.0) if ground is None else ground[:3])
    cleaned = clean(scan, noise, up)
    holders = find_holders(cleaned.scan, ground, noise, roi)
    note = "The scan shows neither a bin nor a table."
    return [_scene_in(holder, cleaned, roi) for holder in holders] or [
        Scene(scan, Status.NO_DATA, noise=noise, roi=roi, note=note)
    ]


def _scene_in(holder: Holder, cleaned: Cleaned, roi: Roi | None) -> Scene:
    bin, noise = holder.bin, cleaned.noise
    contents = keep_contents(cleaned.scan, bin.at_rim, noise)
    scan = replace(cleaned.scan, depth=contents.depth)
    lowest = -SUNKEN * contents.tolerance
    height_map, inside = make_height_map(scan, bin, noise, contents.intruders, lowest)
    cell, tolerance = height_map.cell, contents.tolerance
    bottom, floor = floor_band(height_map.surface[inside], noise, cell)
    blank_mirrors(height_map.surface[inside], height_map.ceiling[inside], bottom, floor + tolerance)
    surface = np.ascontiguousarray(height_map.surface[inside])
    # Thin parts that are no higher than the sensor's false bumps wait until nothing else is left.
    bumps = false_relief(surface, tolerance, contents.sunken / cell**2)
    is_free = ~wall_fringe(surface, bin.size[2], cell, noise)
    for level in [floor] if holder.is_known else sorted({floor, max(floor, bumps)}, reverse=True):
        labels, count = label_patches(surface, (surface > level) & is_free, cell, noise)
        if not holder.is_known:
            unlabel_walls(labels, surface, level, cell, tolerance, holder.rims == 4)
            unlabel_dividers(labels, surface, bin.size[2], round(4 * tolerance / cell))
        unlabel_bulges(labels, count, surface, level, 4 * tolerance)
        if regions := fit_regions(labels, count, surface, cell, inside[0].start):
            break
    tall = np.bincount(labels[(labels > 0) & (surface > bumps)], minlength=count + 1)
    regions = [region for region in regions if tall[region.label]] or [
        one
        for one in regions
        if not borders_an_intruder(contents, scan, height_map.to_base(*one.centre, one.mean_height))
    ]
    regions.sort(key=lambda region: -region.mean_height)
    all_labels = np.zeros(height_map.surface.shape, np.int32)
    all_labels[inside] = labels

    # A pillar is as likely a reflection as a part, so it waits for the others.
    pillars = transform_points(invert(height_map.base_T_map), cleaned.pillars)[:, 1::-1] / cell
    regions = [one for one in regions if not _is_at(one, pillars)] or regions

    wanted = np.ones(surface.shape, bool)
    if roi is not None:
        wanted = cells_in_roi(scan, height_map, roi)[inside]
        touched = np.bincount(labels[wanted & (labels > 0)], minlength=count + 1)
        regions = [region for region in regions if touched[region.label]]
    scene = Scene(scan, Status.OK, bin, height_map, all_labels, tuple(regions), noise, roi)
    if not bin.is_table and contents.sunken > 3 * sum(region.area for region in regions) > 0:
        note = (
            "Far more readings lie under the floor than on parts; the parts may mirror the light."
        )
        return replace(scene, status=Status.NO_DATA, regions=(), note=note)
    if regions:
        return scene
    in_view = cells_in_roi(scan, replace(height_map, ceiling=0 * height_map.ceiling), None)[inside]
    scraps = (labels < 0) & (surface > floor + 2 * tolerance)
    doubt = doubt_about_floor(surface, scraps, wanted, in_view, cell, tolerance, holder, scan)
    return replace(scene, status=Status.NO_DATA if doubt else Status.EMPTY, note=doubt)


def warm_up() -> None:
    """Load or compile the Numba code now, so that the first real scan does not wait for it."""
    scan, bin = example_scan()
    find_scenes(scan, (0, 0, scan.camera.width, scan.camera.height))
    segment(scan, bin)


def cells_in_roi(scan: Scan, height_map: HeightMap, roi: Roi | None) -> Array:
    """Which cells appear inside `roi` or the image, taking no account of the lens's distortion."""
    roi = roi or (0, 0, scan.camera.width, scan.camera.height)
    to_camera = invert(scan.base_T_camera) @ height_map.base_T_map
    to_pixels = scan.camera.matrix @ to_camera[:3] * (height_map.cell, height_map.cell, 1, 1)
    bounds = np.array(roi, np.float32) - np.float32(0.5)
    return _appear_within(height_map.ceiling, to_pixels.astype(np.float32), bounds)


@kernel
def _appear_within(levels: Array, p: Array, bounds: Array) -> Array:
    within = np.empty(levels.shape, np.bool_)
    u0, v0, u1, v1 = bounds[0], bounds[1], bounds[2], bounds[3]
    for row in range(levels.shape[0]):
        for column in range(levels.shape[1]):
            x, y, z = np.float32(column), np.float32(row), levels[row, column]
            u = p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]
            v = p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]
            w = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
            within[row, column] = (u >= u0 * w) & (u < u1 * w) & (v >= v0 * w) & (v < v1 * w)
    return within


def _is_at(region: Region, cells: Array) -> bool:
    return any(
        math.dist(region.centre, at) < math.dist(region.box[:2], region.box[2:]) / 4 + 1
        for at in cells
    )


def _check_roi(roi: Roi, camera: Camera) -> None:
    u0, v0, u1, v1 = roi
    if not (0 <= u0 < u1 <= camera.width and 0 <= v0 < v1 <= camera.height):
        raise InputError(
            f"the region of interest {u0} {v0} {u1} {v1} must have U0 < U1 and V0 < V1, "
            f"within the {camera.width}×{camera.height} image"
        )
