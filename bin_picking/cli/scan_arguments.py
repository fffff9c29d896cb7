"""The options of every command that reads a scan from a file."""

import argparse


def add_scan_arguments(parser: argparse.ArgumentParser, centred: str) -> None:
    add = parser.add_argument
    add("--camera", metavar="FILE", help="intrinsics: ROS YAML, CameraInfo, BOP JSON or 3×3 text")
    add("--depth-scale", type=float, metavar="METRES_PER_UNIT", help="default: 1 or 0.001")
    where = f"pixels where {centred} may be centred; default: the bins or table in the scan"
    add("--roi", nargs=4, type=int, metavar=("U0", "V0", "U1", "V1"), help=where)
