"""`bin-picking calibrate`: find the camera's pose from pictures of a ChArUco board."""

import argparse
import json
import math
import sys
from pathlib import Path

import numpy as np

from bin_picking.calibration.board import Board
from bin_picking.calibration.samples import SampleFolder, pose_config
from bin_picking.cli.requirements import require_ros
from bin_picking.errors import InputError
from bin_picking.io.outputs import BOARD, check_output
from bin_picking.io.schema import validate
from bin_picking.io.whole_files import write_whole
from bin_picking.settings.cell import load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    steps = parser.add_subparsers(metavar="STEP", dest="step", required=True)
    board, collect, touch_off, solve = (
        steps.add_parser(name, help=summary, description=summary)
        for name, summary in (
            ("board", "write the board as an SVG file, to print at its true size"),
            ("collect", "take a sample each time you press Enter; you move the arm"),
            ("touch-off", "measure the height that a SCARA's samples cannot show"),
            ("solve", "compute the camera's pose from the samples"),
        )
    )
    board.add_argument("file", type=Path, metavar="FILE.svg")
    for step in (collect, touch_off, solve):
        step.add_argument("folder", type=Path, metavar="DIR", help="the folder of samples")
    for step in (board, collect):
        step.add_argument("--columns", type=int, metavar="N", help="squares across; default: 9")
        step.add_argument("--rows", type=int, metavar="N", help="squares down, odd; default: 7")
        step.add_argument("--square", type=float, metavar="METRES", help="default: 0.025")
    for step in (collect, touch_off):
        step.add_argument("--cell", required=True, metavar="FILE", help="the cell file")
        step.add_argument("--namespace", default="", metavar="NAME", help="of the cell")
    touch_off.add_argument("--recipe", default="", metavar="NAME", help="whose gripper touches")
    solve.add_argument("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    steps = {"board": _write_board, "collect": _collect, "touch-off": _touch_off, "solve": _solve}
    steps[args.step](args)
    return 0


def _board(args: argparse.Namespace, otherwise: Board) -> Board:
    given = {key: value for key in Board.model_fields if (value := getattr(args, key)) is not None}
    return validate(Board, dict(otherwise) | given, Path("the board"))


def _write_board(args: argparse.Namespace) -> None:
    board = _board(args, Board())
    write_whole(check_output(args.file, BOARD), board.svg().encode())
    print(
        f"Print {args.file} at 100% and glue it to a flat plate. Its {board.columns} squares "
        f"should measure {1000 * board.columns * board.square:g} mm across."
    )


def _collect(args: argparse.Namespace) -> None:
    cell, board = load_cell(args.cell), _board(args, Board())
    require_ros("calibrate")
    from bin_picking.ros.drivers.calibration_samples import collect, open_sampler

    with open_sampler(cell, args.namespace) as sampler:
        folder = SampleFolder.open_or_create(args.folder, cell.camera.mount, board)
        stored = folder.index.board
        if (cell.camera.mount, _board(args, stored)) != (folder.index.mount, stored):
            raise InputError(f"{args.folder} holds samples of another mount or board")
        collect(sampler, folder)


def _touch_off(args: argparse.Namespace) -> None:
    cell, folder = load_cell(args.cell), SampleFolder(args.folder)
    recipe = cell.recipe(args.recipe)
    require_ros("calibrate")
    from bin_picking.ros.drivers.calibration_samples import open_sampler, touch_off

    with open_sampler(cell, args.namespace) as sampler:
        touch_off(sampler, folder, recipe)


def _solve(args: argparse.Namespace) -> None:
    folder = SampleFolder(args.folder)
    result, left_out = folder.solve()
    index, pose = folder.index, pose_config(result.mount_T_camera)
    residual = float(np.sqrt(np.mean(np.square(list(result.residuals.values())))))
    square = index.board.square * result.board_scale
    if left_out:
        print(f"The board was not found in {', '.join(left_out)}.", file=sys.stderr)
    if args.json:
        figures = {
            "residual": residual,
            "residual_pixels": result.residual_pixels,
            "residuals": result.residuals,
            "position_doubt": result.position_doubt,
            "angle_doubt": result.angle_doubt,
            "measured_square": square,
        }
        print(json.dumps({"mount": index.mount, "pose": pose.model_dump(), **figures}))
        return
    worst = max(result.residuals, key=result.residuals.__getitem__)
    xyz, rpy = (", ".join(f"{value:.6f}" for value in values) for values in (pose.xyz, pose.rpy))
    print(
        f"# Residual over {len(result.residuals)} samples: {result.residual_pixels:.2f} pixels, "
        f"{1000 * residual:.2f} mm. The worst is {worst}, "
        f"{1000 * result.residuals[worst]:.2f} mm.\n"
        f"# Standard error of the pose: {1000 * result.position_doubt:.2f} mm, "
        f"{math.degrees(result.angle_doubt):.3f}°.\n"
        f"camera:\n  mount: {index.mount}\n  pose: {{xyz: [{xyz}], rpy: [{rpy}]}}"
    )
