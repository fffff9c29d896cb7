"""The ChArUco board: its pattern, its corners, and finding them in a picture."""

from dataclasses import dataclass
from typing import Annotated, Any

import cv2
import numpy as np
from pydantic import Field, field_validator

from bin_picking.geometry.poses import Array
from bin_picking.io.schema import Settings

CELLS = 8  # Along a square's side. A marker takes the middle six.
FEWEST_CORNERS = 8
_OLD_ARUCO = not hasattr(cv2.aruco, "CharucoDetector")  # OpenCV 4.6, as on Ubuntu 24.04.

Count = Annotated[int, Field(ge=5, le=21)]


@dataclass(frozen=True, eq=False)
class Sighting:
    """The corners found in one picture: `points` (N, 3) on the board, at `pixels` (N, 2)."""

    points: Array
    pixels: Array


class Board(Settings):
    """Its frame is at the pattern's top left corner, with x right, y down and z into the paper."""

    columns: Count = 9
    rows: Count = 7
    square: float = Field(0.025, ge=0.002, le=0.3)

    @field_validator("rows")
    @classmethod
    def _is_odd(cls, rows: int) -> int:
        if rows % 2 == 0:
            raise ValueError("must be odd, as OpenCV's versions draw an even number differently")
        return rows

    def pattern(self) -> Array:
        """True where it is black. Shape (rows × CELLS, columns × CELLS)."""
        zoom, board = 10, self._charuco()
        size = (self.columns * CELLS * zoom, self.rows * CELLS * zoom)
        picture = board.draw(size) if _OLD_ARUCO else board.generateImage(size)
        return np.asarray(picture[zoom // 2 :: zoom, zoom // 2 :: zoom] < 128)

    def svg(self) -> str:
        """The board at its true size, with a white margin and a caption."""
        pattern, cell = self.pattern(), 1000 * self.square / CELLS
        margin = CELLS // 2
        height, width = np.add(pattern.shape, 2 * margin)
        black = "".join(f"M{x} {y}h1v1h-1z" for y, x in np.argwhere(pattern) + margin)
        caption = f"{self.columns} x {self.rows} squares of {1000 * self.square:g} mm"
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width * cell:g}mm" '
            f'height="{height * cell:g}mm" viewBox="0 0 {width} {height}">\n'
            f'<rect width="{width}" height="{height}" fill="white"/>\n<path d="{black}"/>\n'
            f'<text x="{margin}" y="{height - 0.5}" font-size="1.2">{caption}</text>\n</svg>\n'
        )

    def find(self, picture: Array) -> Sighting | None:
        """The inner corners in an 8-bit grey picture. None if too few are seen to fix a pose."""
        pixels, ids = self._detect(picture)
        if ids is None or len(ids) < FEWEST_CORNERS:
            return None
        row, column = np.divmod(ids.ravel(), self.columns - 1)
        grid = np.column_stack([column + 1, row + 1, np.zeros(len(row))])
        if np.linalg.matrix_rank(grid - grid[0]) < 2:
            return None
        return Sighting(grid * self.square, _saddle_points(picture, pixels.reshape(-1, 2)))

    def _charuco(self) -> Any:
        aruco: Any = cv2.aruco
        markers = aruco.getPredefinedDictionary(aruco.DICT_4X4_250)
        sizes = (1.0, (CELLS - 2) / CELLS)
        if _OLD_ARUCO:
            return aruco.CharucoBoard_create(self.columns, self.rows, *sizes, markers)
        return aruco.CharucoBoard((self.columns, self.rows), *sizes, markers)

    def _detect(self, picture: Array) -> tuple[Array, Array | None]:
        aruco: Any = cv2.aruco
        board = self._charuco()
        if not _OLD_ARUCO:
            pixels, ids, _, _ = aruco.CharucoDetector(board).detectBoard(picture)
            return pixels, ids
        outlines, markers, _ = aruco.detectMarkers(picture, board.dictionary)
        if markers is None:
            return np.empty((0, 2)), None
        _, pixels, ids = aruco.interpolateCornersCharuco(outlines, markers, picture, board)
        return pixels, ids


def _saddle_points(picture: Array, pixels: Array) -> Array:
    """Move each corner to the saddle of the smoothed brightness.

    OpenCV's own corners are half a pixel off in some versions, and are pulled by the markers.
    """
    gaps = np.linalg.norm(pixels[:, None] - pixels, axis=2) + 1e9 * np.eye(len(pixels))
    blur = max(float(np.median(gaps.min(axis=1))) / CELLS / 2.5, 0.8)
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), blur)
    reach = round(blur)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    fit_quadratic = np.linalg.pinv(np.column_stack([x * x / 2, x * y, y * y / 2, x, y, x**0]))
    refined = pixels.astype(np.float64)
    for corner in refined:
        for _ in range(5):
            patch = cv2.getRectSubPix(smooth, (2 * reach + 1,) * 2, tuple(corner))
            xx, xy, yy, *slope, _ = fit_quadratic @ patch.ravel()
            if xx * yy >= xy * xy:
                break
            corner -= np.clip(np.linalg.solve([[xx, xy], [xy, yy]], slope), -1, 1)
    return refined
