"""`bin-picking grasp`: grasps for depth images and point clouds in files."""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from bin_picking.cli.scan_arguments import add_scan_arguments
from bin_picking.errors import InputError
from bin_picking.geometry.poses import quaternion_of
from bin_picking.geometry.scan import Scan
from bin_picking.grasping import methods
from bin_picking.grasping.drawing import draw_grasps
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.depth import read_scan
from bin_picking.io.files.images import save_picture
from bin_picking.io.files.photographs import read_grey
from bin_picking.io.limits import MOST_MASS
from bin_picking.io.outputs import PICTURE, check_output
from bin_picking.perception.scene import segmentation
from bin_picking.prediction.listing import list_grasps
from bin_picking.prediction.listing import warm_up as warm_up_ranking


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help=".npy, .npz, 16-bit PNG, TIFF, PCD or PLY")
    add_scan_arguments(parser, "a grasp")
    add("--gripper", default="parallel", metavar="NAME|FILE", help="default: %(default)s")
    add("--method", default="auto", choices=methods.METHODS)
    add(
        "--intensity",
        type=Path,
        action="append",
        metavar="FILE",
        help="a picture registered to the depth, which guides the planar method; once an input",
    )
    add("--part-mass", type=float, metavar="KG", help="of the heaviest part; it guides a cup")
    add("--top", type=int, default=10, metavar="N", help="grasps to give; default: %(default)s")
    add("--image", type=Path, metavar="FILE", help="draw the grasps; numbered for several inputs")
    add("--json", action="store_true", help="one JSON object a line")


def run(args: argparse.Namespace) -> int:
    """A bad input gets its line on standard error and status 2, and the others still run."""
    if args.top < 1:
        raise InputError(f"--top must be at least 1, not {args.top}")
    if args.part_mass is not None and not 0 < args.part_mass <= MOST_MASS:
        raise InputError(
            f"--part-mass is in kilograms, over 0 and up to {MOST_MASS:g}, not {args.part_mass:g}"
        )
    gripper, pictures = load_gripper(args.gripper), _picture_paths(args)
    methods.check_method(args.method, gripper)
    guides = _intensity_paths(args.intensity, args.inputs)
    exit_status, is_warm = 0, False
    for name, guide, picture in zip(args.inputs, guides, pictures, strict=True):
        try:
            scan = read_scan(name, args.camera, args.depth_scale)
            if guide:
                scan = _with_intensity(scan, guide)
            if not is_warm:
                segmentation.warm_up()
                warm_up_ranking(gripper, args.method)
                is_warm = True
            began = time.perf_counter()
            scenes = segmentation.find_scenes(scan, args.roi and tuple(args.roi))
            found = list_grasps(scenes, gripper, args.method, args.top, args.part_mass or 0.0)
            milliseconds = 1e3 * (time.perf_counter() - began)
            if picture:
                save_picture(picture, draw_grasps(scan, found.grasps, gripper))
        except InputError as error:
            print(f"bin-picking: {error}", file=sys.stderr)
            exit_status = 2
            continue
        answer = {
            "input": name,
            "status": found.status.value,
            "milliseconds": round(milliseconds, 2),
            "grasps": [_as_json(grasp) for grasp in found.grasps],
        }
        print(json.dumps(answer) if args.json else _as_text(answer, found.note), flush=True)
    return exit_status


def _intensity_paths(paths: list[Path] | None, inputs: list[str]) -> list[Path | None]:
    if paths and len(paths) != len(inputs):
        raise InputError(
            f"give --intensity once for each input, in their order: "
            f"{len(inputs)} times, not {len(paths)}"
        )
    return [*paths] if paths else [None] * len(inputs)


def _with_intensity(scan: Scan, path: Path) -> Scan:
    grey = read_grey(path)
    if grey.shape != scan.depth.shape:
        raise InputError(
            f"{path}: the picture is {grey.shape[1]}×{grey.shape[0]} and the depth "
            f"{scan.camera.width}×{scan.camera.height}; give one that is registered to the depth"
        )
    return replace(scan, intensity=grey)


def _picture_paths(args: argparse.Namespace) -> list[Path | None]:
    image, inputs = args.image, args.inputs
    if image is None:
        return [None] * len(inputs)
    if image.suffix.lower() not in PICTURE.suffixes:
        check_output(image, PICTURE)  # It says why.
    paths = [image.with_stem(f"{image.stem}-{number + 1}") for number in range(len(inputs))]
    paths = paths if len(inputs) > 1 else [image]
    for path in paths:
        check_output(path, PICTURE, [*inputs, *(args.intensity or ()), args.camera, args.gripper])
    return [*paths]


def _as_json(grasp: Grasp) -> dict[str, Any]:
    return {
        "position": grasp.base_T_grasp[:3, 3].round(6).tolist(),
        "quaternion": quaternion_of(grasp.base_T_grasp).round(9).tolist(),
        "opening": round(grasp.opening, 6),
        "score": round(grasp.score, 6),
        "pixel": list(grasp.pixel),
        "method": grasp.method,
    }


def _as_text(answer: dict[str, Any], note: str) -> str:
    lines = [f"{answer['input']}: {answer['status']} in {answer['milliseconds']:.0f} ms. {note}"]
    for rank, grasp in enumerate(answer["grasps"], 1):
        position = " ".join(f"{value:7.4f}" for value in grasp["position"])
        lines.append(
            f"{rank:3}  score {grasp['score']:.2f}  at {position} m  "
            f"opening {grasp['opening']:.3f} m  pixel {grasp['pixel'][0]}, {grasp['pixel'][1]}"
        )
    return "\n".join(line.rstrip() for line in lines)
