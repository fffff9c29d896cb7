"""A GIF of a run. Only poses are noted while it runs; the pictures are drawn afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.sensors.painter import Painter

_FRAME_TIME = 0.08
_MOST_FRAMES = 260  # A longer run is shown faster.
_INSET = (144, 108)


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    base_T_bodies: Array
    caption: str
    inset: Array | None


class Film:
    """Call `record` after each step of the cell."""

    def __init__(self, cell: SimulatedCell) -> None:
        self._cell = cell
        self._frames: list[Frame] = []
        self._interval = _FRAME_TIME / 2
        self._inset: Array | None = None

    def record(self) -> None:
        if self._cell.world.time >= len(self._frames) * self._interval:
            self._frames.append(self._now())
            if len(self._frames) == 8 * _MOST_FRAMES:
                self._frames, self._interval = self._frames[::2], 2 * self._interval

    def show_scan(self, scan: Scan) -> None:
        """Put this depth image in a corner of the frames from now on."""
        depth = cv2.resize(scan.depth, _INSET, interpolation=cv2.INTER_NEAREST)
        seen = np.isfinite(depth)
        if seen.any():
            near, far = np.percentile(depth[seen], (0.5, 99.5))
            shades = np.interp(np.nan_to_num(depth), (near, far + 1e-6), (235, 20)).astype(np.uint8)
            self._inset = cv2.applyColorMap(shades, cv2.COLORMAP_TURBO)[..., ::-1] * seen[..., None]

    def frames_until_now(self) -> list[Frame]:
        stride = max(round(_FRAME_TIME / self._interval), len(self._frames) // _MOST_FRAMES + 1)
        return [*self._frames[::stride], self._now()]

    def save(self, frames: Sequence[Frame], path: Path) -> None:
        painter = Painter(self._cell.world)
        speed = (frames[1].time - frames[0].time) / _FRAME_TIME if len(frames) > 2 else 1.0
        note = f"simulated, {speed:.1f}x speed"
        # One palette for all the frames keeps what stands still from flickering.
        samples = [np.array(_draw(painter, frames[len(frames) * i // 4], note)) for i in range(4)]
        palette = Image.fromarray(np.vstack(samples)).quantize(255, Image.Quantize.FASTOCTREE)
        first, *rest = (
            _draw(painter, frame, note).quantize(palette=palette, dither=Image.Dither.NONE)
            for frame in frames
        )
        times = [round(1000 * _FRAME_TIME)] * len(rest) + [2000]
        first.save(
            path, "GIF", save_all=True, append_images=rest, duration=times, loop=0, optimize=False
        )

    def _now(self) -> Frame:
        world, score = self._cell.world, self._cell.referee.score()
        poses = np.tile(np.eye(4), (world.model.nbody, 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = world.data.xmat.reshape(-1, 3, 3), world.data.xpos
        caption = f"{len(world.parts) - score['remaining']} of {len(world.parts)} delivered"
        return Frame(world.time, poses, caption, self._inset)


def _draw(painter: Painter, frame: Frame, note: str) -> Image.Image:
    picture = Image.fromarray(painter.paint(frame.base_T_bodies))
    pen, ink = ImageDraw.Draw(picture), (40, 44, 52)
    right, bottom = picture.width - 12, picture.height - 12
    pen.text((right, bottom - 18), frame.caption, ink, ImageFont.load_default(20), "rs")
    small = ImageFont.load_default(13)
    pen.text((right, bottom), note, ink, small, "rs")
    if frame.inset is not None:
        picture.paste(Image.fromarray(frame.inset), (10, 10))
        pen.text((10, _INSET[1] + 12), "last depth scan", ink, small)
    return picture
