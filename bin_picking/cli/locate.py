"""`bin-picking locate`: the poses of a CAD model in a depth image or point cloud."""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

from bin_picking.cli.scan_arguments import add_scan_arguments
from bin_picking.geometry.poses import quaternion_of
from bin_picking.grasping.drawing import shade_depth
from bin_picking.io.files.depth import read_scan
from bin_picking.io.files.images import save_picture
from bin_picking.io.outputs import PICTURE, check_output
from bin_picking.perception.poses import estimation
from bin_picking.perception.poses.drawing import draw_poses
from bin_picking.perception.poses.locating import locate_parts
from bin_picking.perception.poses.part_model import PartModel, load_part_model
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene import segmentation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="a depth image or point cloud, as for `grasp`")
    add("--model", type=Path, required=True, metavar="MESH", help="STEP, STL, OBJ or PLY")
    add("--model-scale", type=float, metavar="METRES_PER_UNIT", help="default: 1 or 0.001")
    add_scan_arguments(parser, "a part")
    add("--image", type=Path, metavar="FILE", help="draw the parts over the scan")
    add("--json", action="store_true", help="one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.image:
        check_output(args.image, PICTURE, [args.input, args.model, args.camera])
    scan = read_scan(args.input, args.camera, args.depth_scale)
    model = load_part_model(args.model, args.model_scale)
    segmentation.warm_up()
    estimation.warm_up()
    began = time.perf_counter()
    poses = locate_parts(scan, model, args.roi and tuple(args.roi))
    milliseconds = 1e3 * (time.perf_counter() - began)
    if args.image:
        save_picture(args.image, draw_poses(shade_depth(scan), scan, poses, model))
    answer = {
        "input": args.input,
        "milliseconds": round(milliseconds, 2),
        "poses": [_as_json(pose) for pose in poses],
    }
    print(json.dumps(answer) if args.json else _as_text(answer))
    if not poses:
        print(_size_taken(model), file=sys.stderr if args.json else sys.stdout)
    return 0


def _size_taken(model: PartModel) -> str:
    size = " × ".join(f"{1e3 * side:.3g}" for side in model.mesh.extents)
    return (
        f"The mesh was taken to be {size} mm. If it is not, give --model-scale in metres a unit: "
        "0.0254 for inches, or 0.01 for centimetres."
    )


def _as_json(pose: PartPose) -> dict[str, Any]:
    return {
        "position": pose.base_T_part[:3, 3].round(6).tolist(),
        "quaternion": quaternion_of(pose.base_T_part).round(9).tolist(),
        "score": round(pose.score, 6),
        **({"ambiguous": True} if pose.is_ambiguous else {}),
    }


def _as_text(answer: dict[str, Any]) -> str:
    lines = [f"{answer['input']}: {len(answer['poses'])} found in {answer['milliseconds']:.0f} ms."]
    for rank, pose in enumerate(answer["poses"], 1):
        position, quaternion = (
            " ".join(f"{value:7.4f}" for value in pose[key]) for key in ("position", "quaternion")
        )
        line = f"{rank:3}  score {pose['score']:.2f}  at {position} m  xyzw {quaternion}"
        lines.append(line + "  ambiguous" * ("ambiguous" in pose))
    return "\n".join(lines)
