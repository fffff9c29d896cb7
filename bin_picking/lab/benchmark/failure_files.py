"""What is kept of a failed attempt: a picture, the scan, and what is known of the cause."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.geometry.scan import Scan
from bin_picking.grasping.drawing import draw_grasps
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import Gripper

_LIFTED, _OTHER, _BACKGROUND = (60, 60, 230), (200, 200, 200), (40, 40, 40)  # BGR


def save_evidence(
    stem: Path,
    scan: Scan,
    grasp: Grasp | None,
    gripper: Gripper,
    truth: Mapping[str, Array],
    facts: Mapping[str, Any],
) -> None:
    """Write `stem` with the suffixes .png, .npz and .json. `truth` has at least `part_ids`."""
    drawn = draw_grasps(scan, [grasp] if grasp else [], gripper)
    parts = _draw_parts(truth["part_ids"], facts.get("lifted", ()))
    parts = cv2.resize(parts, drawn.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    cv2.putText(parts, facts["cause"], (10, 28), cv2.FONT_HERSHEY_SIMPLEX, 0.8, _OTHER, 2)
    Path(f"{stem}.png").write_bytes(cv2.imencode(".png", np.hstack([drawn, parts]))[1].tobytes())
    arrays: dict[str, Any] = {"depth": scan.depth, "K": scan.camera.matrix, **truth}
    np.savez_compressed(f"{stem}.npz", base_T_camera=scan.base_T_camera, **arrays)
    record = {"version": 1, **facts, "grasp": grasp and vars(grasp)}
    Path(f"{stem}.json").write_text(json.dumps(record, default=lambda value: value.tolist()))


def _draw_parts(part_ids: Array, lifted: list[int]) -> Array:
    """Each part's true outline, with those that were lifted in red."""
    picture = np.where(part_ids[..., None] < 0, _BACKGROUND, _OTHER).astype(np.uint8)
    picture[np.isin(part_ids, lifted)] = _LIFTED
    picture[(part_ids != np.roll(part_ids, 1, 0)) | (part_ids != np.roll(part_ids, 1, 1))] = 0
    return picture
