#!/usr/bin/env python3
"""Write the tutorial's sample files and the manual's pictures. All are of simulated parts."""

import shutil
import tempfile
from pathlib import Path

import cv2
import numpy as np

from bin_picking.cli.main import main
from bin_picking.grasping.cad.database import load_database
from bin_picking.grasping.cad.drawing import draw_database
from bin_picking.grasping.drawing import draw_grasps
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.methods import find_grasps
from bin_picking.io.files.meshes import read_mesh
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.perception.scene.segmentation import segment
from bin_picking.sim.parts.cad_files import write_cad

DOCS = Path(__file__).resolve().parents[1] / "docs"
BIN = np.s_[105:375, 140:500]


def save(name: str, picture: np.ndarray) -> None:
    cv2.imwrite(str(DOCS / "pictures" / f"{name}.png"), picture)


def draw_tutorial(scratch: Path) -> None:
    scan, _, _, parts, _ = scan_pile("t-forging", seed=1, count=8)
    depth, part = DOCS / "tutorial" / "scan.png", DOCS / "tutorial" / "part.stl"
    cv2.imwrite(str(depth), np.nan_to_num(scan.depth * 1e4).round().astype(np.uint16))
    write_cad(parts[0], part)
    seen = f"{depth} --camera {DOCS}/tutorial/camera.yaml --depth-scale 0.0001"
    for name, words in {
        "grasps": f"grasp {seen}",
        "poses": f"locate {seen} --model {part}",
    }.items():
        main(f"{words} --image {scratch}/{name}.png".split())
        save(name, cv2.imread(f"{scratch}/{name}.png")[BIN])
    main(f"database make {scratch}/part.yaml --model {part}".split())
    save("database", draw_database(load_database(scratch / "part.yaml"), read_mesh(part)))
    main(f"teach --cell tending --image {scratch}/taught.png".split())
    save("taught", cv2.imread(f"{scratch}/taught.png"))


def draw_methods() -> None:
    hand = load_gripper("parallel")
    for method, part in {
        "graspability": "bolt",
        "silhouette": "t-forging",
        "planar": "ring",
    }.items():
        scan, bin, *_ = scan_pile(part, seed=2, count=8)
        found = find_grasps(segment(scan, bin), hand, method, 4)
        panels = [draw_grasps(scan, found.grasps, hand)[BIN]]
        if found.graspability is not None:
            levels = cv2.normalize(found.graspability, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
            colours = cv2.applyColorMap(np.flipud(levels), cv2.COLORMAP_INFERNO)
            panels.append(cv2.resize(colours, panels[0].shape[1::-1]))
        save(method, np.hstack(panels))


if __name__ == "__main__":
    folder = Path(tempfile.mkdtemp())
    draw_tutorial(folder)
    draw_methods()
    shutil.rmtree(folder)
