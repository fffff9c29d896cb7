"""The keys under which calibration tools and data sets write a camera's numbers."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.geometry.poses import Array

# In lower case, and without underscores.
MATRIX = ("cameramatrix", "k", "camk", "intrinsicmatrix")
DISTORTION = ("distortioncoefficients", "d", "distcoeffs", "distortion", "dist", "coeffs")
PROJECTION = ("projectionmatrix", "p")
_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_LENS_LIKE = re.compile(
    r"dist(or|co|$)|disort|coef|radial|tangential|skew|^(k[1-6c]|p[12]|xi|d\d)$"
)


class CameraKeys:
    def __init__(self, values: dict[str, Any]) -> None:
        self._names = {_plain(name): name for name in reversed(values)}
        self._values, self._read = values, set[str]()

    def has(self, *keys: str) -> bool:
        return any(key in self._names for key in keys)

    def numbers(self, *keys: str) -> Array:
        """Those under the first of `keys` that is present, flattened."""
        for name in (self._names[key] for key in keys if key in self._names):
            entry = self._values[name]
            self._read.add(name)
            try:
                return np.array(entry["data"] if isinstance(entry, dict) else entry, float).ravel()
            except (KeyError, TypeError, ValueError, OverflowError):
                raise InputError(f"{name} must hold numbers, with a point for decimals") from None
        return np.empty(0)

    def whole(self, *keys: str) -> int:
        """A count of pixels, or 0 if none is given."""
        numbers = self.numbers(*keys)
        if len(numbers) == 1 and not 0 <= numbers[0] < 2**32:
            raise InputError(f"{keys[-1]} must be a number of pixels, not {numbers[0]:g}")
        return int(numbers[0]) if len(numbers) == 1 else 0

    def size(self) -> tuple[int, int] | None:
        size = self.whole("imagewidth", "width"), self.whole("imageheight", "height")
        return size if all(size) else None

    def matrix(self) -> Array:
        """Nine numbers, row by row, if they are there."""
        matrix = self.numbers(*MATRIX)
        if len(matrix) == 9 and not self.has(*MATRIX[:-1]) and not matrix[[2, 5]].any():
            return matrix.reshape(3, 3).T.ravel()  # Open3D writes column by column.
        if len(matrix) == 0:
            names = (("fx",), ("fy",), ("cx", "ppx"), ("cy", "ppy"))
            if len(four := np.concatenate([self.numbers(*one) for one in names])) == 4:
                return np.array([four[0], 0, four[2], 0, four[1], four[3], 0, 0, 1])
        return matrix

    def distortion(self) -> Array:
        if self.has(*DISTORTION) or not self.has(*_TERMS):
            return self.numbers(*DISTORTION)
        terms = [term for term in _TERMS if term[0] == "k" or self.model() != "fisheye"]
        return np.array([self.numbers(term).sum() for term in terms])

    def model(self) -> str:
        if self.numbers("fisheyemodel").any():
            return "fisheye"
        name = self._names.get("distortionmodel") or self._names.get("model")
        return str(self._values[name] or "").rpartition(".")[2] if name else ""

    def check_all_read(self) -> None:
        """Refuse coefficients that would otherwise be dropped."""
        rest = {name: value for name, value in self._values.items() if name not in self._read}
        used = self.distortion()
        for name, value in _entries(rest):
            numbers = [one for _, one in _entries({name: value}) if isinstance(one, int | float)]
            if _LENS_LIKE.search(_plain(name)) and any(numbers) and numbers != used.tolist():
                raise InputError(
                    f"{name!r:.60} is not read, and seems to describe the lens; give k1, k2, p1, "
                    "p2 and k3 as distortion_coefficients, or delete it"
                )


def _plain(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _entries(values: Any) -> Iterator[tuple[str, Any]]:
    """Each key and value at any depth. The items of a list have no key."""
    if isinstance(values, dict | list):
        for name, value in (
            values.items() if isinstance(values, dict) else (("", v) for v in values)
        ):
            if name not in ("rows", "cols"):
                yield name, value
                yield from _entries(value)
