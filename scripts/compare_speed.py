"""Time `bin-picking grasp` against another program with the same command line, on one core.

    .venv/bin/python scripts/compare_speed.py OTHER.py [--method auto]

Both get the same 640×480 maps of full simulated bins, in alternating rounds, and report their own
`milliseconds`. Each is timed with and without the bin as `--roi`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bin_picking.geometry.poses import invert, transform_points
from bin_picking.io.resources import find_config
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.sim.parts.library import FAMILIES


def write_scans(folder: Path) -> tuple[list[str], list[str]]:
    """The arguments that name the maps, the camera and the hand; and those for the bin's floor."""
    paths = []
    for seed, family in enumerate([*FAMILIES, *FAMILIES]):
        scan, bin, *_ = scan_pile(family, seed=1000 + seed)
        paths.append(str(folder / f"{seed}.npy"))
        np.save(paths[-1], scan.depth)
    camera = folder / "camera.yaml"
    camera.write_text(json.dumps({"camera_matrix": {"data": scan.camera.matrix.ravel().tolist()}}))
    corners = np.outer((-0.5, 0.5), (*bin.size[:2], 0))
    camera_T_bin = invert(scan.base_T_camera) @ bin.base_T_bin
    roi = np.sort(scan.camera.project(transform_points(camera_T_bin, corners)), axis=0)
    gripper = str(find_config("grippers", "parallel"))
    return (
        [*paths, "--camera", str(camera), "--gripper", gripper, "--json"],
        ["--roi", *(str(round(bound)) for bound in roi.ravel())],
    )


def milliseconds(command: list[str]) -> list[float]:
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
    run = subprocess.run(command, env=one_thread, stdout=subprocess.PIPE, check=True, text=True)
    return [json.loads(line)["milliseconds"] for line in run.stdout.splitlines()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--method", default="auto")
    args = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    ours = [sys.executable, "-m", "bin_picking", "grasp", "--method", args.method]
    programs = ours, [sys.executable, args.other]
    with tempfile.TemporaryDirectory() as folder:
        inputs, roi = write_scans(Path(folder))
        for name, extra in (("whole map", []), ("with --roi", roi)):
            times = [
                [milliseconds([*program, *inputs, *extra]) for program in programs]
                for _ in range(args.rounds)
            ]
            for statistic in (np.median, np.mean):
                mine, theirs = statistic(times, axis=(0, 2))
                print(
                    f"{name}, {statistic.__name__}: {mine:.1f} ms against {theirs:.1f} ms, "
                    f"1/{theirs / mine:.1f}"
                )


if __name__ == "__main__":
    main()
