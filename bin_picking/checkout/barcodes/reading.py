"""Reading EAN-13 and UPC-A codes in a picture. A wrong code is far worse than none.

zxing-cpp tries the picture at steps of 45°, and a search for parallel bars adds the places where
it fails. Either way, a code counts only once a model of its bars has explained the picture clearly
better than any other code's, with no band of the label dissenting.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import zxingcpp
from scipy.ndimage import grey_closing

from bin_picking.checkout.barcodes.areas import Area, find_areas, profile_of, pyramid_of
from bin_picking.checkout.barcodes.fitting import read_profile
from bin_picking.checkout.barcodes.layout import find_layout
from bin_picking.geometry.poses import Array

_FORMATS = zxingcpp.barcode_formats_from_str("EAN13")  # It takes in UPC-A.
_LARGEST = 4096  # Pixels along a side. A larger picture is reduced.
_MOST_FAILURES = 12  # Areas that give no code, before the rest are passed over.
# Offset and thickness, as shares of an area's height. Thin bands get past creases and glints, and
# thick ones average noise away.
_BANDS = ((0, 0.2), (-0.2, 0.2), (0.2, 0.2), (-0.38, 0.15), (0.38, 0.15), (-0.15, 0.5), (0.15, 0.5))
_BLURS = (0.45, 0.85)  # In modules.
_WIDEST_BAR = 27  # In a profile's samples, with room to spare.
_SHADOW = 1.35  # The paper's brightest over its dimmest.
_LIKENESS = 0.7
_PATIENCE = 3  # Bands with nothing like a code, after which an area is given up.
# A reading is clear within any of these pairs of the largest misfit and the least margin.
_CLEAR = ((0.28, 35.0), (0.42, 120.0))
_CLEAR_IF_HINTED = (*_CLEAR, (0.7, 30.0))
_LONG = 2.0  # An area of this many times its height may take in an add-on code, or lettering.
# Distances along the bars, in a code's lengths.
_LABEL_HEIGHT = 0.4  # What lies nearer than this to a code is taken for more of its label.
_ONE_LABEL = 0.8  # A glint or a finger can cut one label into two areas.
_SAME_BARS = 0.1  # Two codes as close as this contradict each other, and neither counts.


@dataclass(frozen=True, eq=False)
class Label:
    """`first` and `last` are the pixels (u, v) of its ends, on a line square to the bars."""

    code: str  # 13 digits; UPC-A has a leading 0.
    first: Array
    last: Array

    @property
    def centre(self) -> Array:
        return np.asarray((self.first + self.last) / 2)


def read_labels(picture: Array) -> list[Label]:
    """Every label in an 8-bit grey or RGB picture. Two labels may bear the same code."""
    grey = cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY) if picture.ndim == 3 else picture
    scale = min(1.0, _LARGEST / max(grey.shape))
    if min(grey.shape) * scale < 2:
        return []
    if scale < 1:
        grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    pyramid, hints = pyramid_of(grey), list(_turned_readings(grey))
    found: list[Label] = []
    failed: list[Area] = []
    for area in [*_with_parts(find_areas(pyramid)), *(area for _, area in hints)]:
        hinted = {code for code, place in hints if area.holds(place.centre)}
        near = {label.code for label in found if _lies_on(label, area.centre, _LABEL_HEIGHT)}
        if (near and hinted <= near) or any(_alike(area, other) for other in failed):
            continue
        if len(failed) >= _MOST_FAILURES and not hinted:
            continue
        if (new := _read_area(pyramid, area, hinted)) is None:
            failed.append(area)
        elif not any(o.code == new.code and _lies_on(o, new.centre, _ONE_LABEL) for o in found):
            found.append(new)
    labels = [
        Label(label.code, label.first / scale, label.last / scale)
        for label in found
        if not any(o.code != label.code and _lies_on(o, label.centre, _SAME_BARS) for o in found)
    ]
    return sorted(labels, key=lambda label: tuple(label.centre[::-1]))


def _turned_readings(grey: Array) -> Iterator[tuple[str, Area]]:
    """zxing-cpp itself tries each quarter turn, so two pictures make all eight steps."""
    height, width = grey.shape
    side = round((height + width) / 2**0.5)
    turned_T_picture = cv2.getRotationMatrix2D((width / 2, height / 2), 45, 1)
    turned_T_picture[:, 2] += (side - width) / 2, (side - height) / 2
    turned = cv2.warpAffine(grey, turned_T_picture, (side, side), borderValue=(255,))
    for image, back in (
        (grey, np.eye(2, 3)),
        (turned, cv2.invertAffineTransform(turned_T_picture)),
    ):
        for result in zxingcpp.read_barcodes(image, _FORMATS):
            at = result.position
            corners = (at.top_left, at.top_right, at.bottom_right, at.bottom_left)
            a, b, c, d = np.array([(corner.x, corner.y, 1) for corner in corners]) @ back.T
            span = (b + c - a - d) / 2
            if length := float(np.linalg.norm(span)):
                tall = max(float(np.linalg.norm(c + d - a - b)) / 2, length / 10)
                yield result.text.zfill(13), Area((a + b + c + d) / 4, span / length, length, tall)


def _read_area(pyramid: list[Array], area: Area, hinted: set[str]) -> Label | None:
    """Two witnesses must agree before any dissents: bands that read clearly, or zxing-cpp."""
    witnessed, promising = "", bool(hinted)
    for count, (offset, thickness) in enumerate(_BANDS):
        if count == _PATIENCE and not promising:
            break
        for profile, blur in _versions(profile_of(pyramid, area, offset, thickness)):
            layout = find_layout(profile, blur)
            if layout.likeness < _LIKENESS or not (reading := read_profile(profile, layout)):
                continue
            promising |= reading.misfit < 0.7
            limits = _CLEAR_IF_HINTED if reading.code in hinted else _CLEAR
            if not any(reading.misfit < most and reading.margin > least for most, least in limits):
                continue
            if witnessed not in ("", reading.code):
                return None
            if witnessed or reading.code in hinted:
                ends = (area.point(end, offset) for end in (reading.first, reading.last))
                return Label(reading.code, *ends)
            witnessed = reading.code
            break
    return None


def _versions(profile: Array) -> Iterator[tuple[Array, float]]:
    """With the blur to expect. The model follows gentle changes of light, but no shadow's edge."""
    yield from ((profile, blur) for blur in _BLURS)
    paper = grey_closing(profile, _WIDEST_BAR) + 1
    middle = paper[len(paper) // 4 : -len(paper) // 4]
    if middle.max() > _SHADOW * middle.min():
        yield 255 * profile / paper, _BLURS[0]


def _with_parts(areas: list[Area]) -> Iterator[Area]:
    for rank, area in enumerate(areas):
        yield area
        for side in (-0.2, 0.2) if rank < 2 and area.length > _LONG * area.height else ():
            centre = area.centre + side * area.length * area.across
            yield Area(centre, area.across, 0.6 * area.length, area.height)


def _alike(one: Area, other: Area) -> bool:
    """So much so that reading both would be wasted."""
    sizes = np.array([one.length / other.length, one.height / other.height])
    near = np.linalg.norm(one.centre - other.centre) < 0.05 * one.length
    return bool(near and (np.abs(sizes - 1) < (0.1, 0.3)).all())


def _lies_on(label: Label, point: Array, reach: float) -> bool:
    """Whether a point is between the label's ends, and within `reach` of it along the bars."""
    span = label.last - label.first
    across, along = np.array([span, (-span[1], span[0])]) @ (point - label.centre) / (span @ span)
    return bool(abs(across) < 0.6 and abs(along) < reach)
