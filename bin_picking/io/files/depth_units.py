"""From the numbers in a depth image to metres."""

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array

# A bin is this far from its camera. The range is narrow enough that only one of metres and
# millimetres can fit it.
_NEAR, _FAR = 0.1, 4.0
# With a stated unit, anything is believed that is not off by a factor of a thousand.
_NEAREST, _FARTHEST = 0.02, 20.0
_SATURATED = 65535


def in_metres(values: Array, scale: float) -> Array:
    """Float32, with NaN for each way of saying that there is no reading."""
    with np.errstate(over="ignore", invalid="ignore"):
        depth = values.astype(np.float32, order="C")
        depth *= np.float32(scale)
        depth[~(np.isfinite(depth) & (depth > 0))] = np.nan
    if values.dtype.kind == "u" and values.dtype.itemsize == 2:
        depth[values == _SATURATED] = np.nan
    return depth


def typical_reading(values: Array) -> float | None:
    """The median, in the values' own unit. None if there is no reading."""
    for sample in (values.ravel()[::17], values):  # A sample is quicker, but can miss them all.
        depth = in_metres(sample, 1.0)
        readings = depth[np.isfinite(depth)]
        if len(readings) >= 100 or (sample is values and len(readings)):
            return float(np.median(readings.astype(np.float64)))
    return None


def is_believable(metres: float) -> bool:
    return _NEAREST <= metres <= _FARTHEST


def choose_scale(values: Array, stated: float | None) -> float | None:
    """Metres per unit: the stated scale if it is believable, or else the only plausible one.

    None if none is stated, and there is no reading to judge by.
    """
    if stated is not None and not 0 < stated < np.inf:
        raise InputError(f"the depth scale must be a positive number, not {stated:g}")
    typical = typical_reading(values)
    if typical is None:
        return stated
    if stated is not None:
        if not is_believable(typical * stated):
            raise InputError(
                f"a depth scale of {stated:g} metres per unit puts the scene "
                f"{typical * stated:g} m from the camera"
            )
        return stated
    if values.dtype.itemsize == 1:
        raise InputError("8-bit values have no unit of depth; give --depth-scale")
    scale = 1.0 if values.dtype.kind == "f" and typical <= _FAR else 1e-3
    if not _NEAR <= typical * scale <= _FAR:
        raise InputError(
            f"the typical depth, {typical:g}, is a bin's distance in neither metres nor "
            "millimetres; give --depth-scale in metres per unit, such as 0.0001"
        )
    return scale
