"""How time and memory grow from 640×480 to 2064×1544, on the same simulated piles.

    .venv/bin/python scripts/measure_scaling.py

Times are of the processor, on one thread: the mean over the piles of the best of three runs.
Memory is the peak of what Python, NumPy and Numba allocate for one scan. The rows for a whole
command are of a process of its own, with its start-up, and its peak resident memory.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.scan import Scan
from bin_picking.grasping import methods
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.files.depth import read_scan
from bin_picking.lab.pile_scans import scan_pile
from bin_picking.perception.scene import segmentation
from bin_picking.sim.sensors.depth import DepthSensor

sys.path.append(str(Path(__file__).parents[1] / "test" / "support"))
import scan_files  # noqa: E402

SIZES = ((640, 480), (2064, 1544))
METHODS = ("graspability", "planar", "silhouette")
FORMS = ("metres.npy", "depth.png", "organised.pcd", "compressed.pcd", "shuffled.ply")
# A child's peak starts at its parent's size, so a small process stands between.
PEAK_OF_CHILD = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)"""


def pile(seed: int, width: int, height: int) -> Scan:
    focal = DepthSensor().camera.fx * width / 640
    camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
    scan = scan_pile(seed=seed, sensor=DepthSensor(camera))[0]
    return Scan(scan.depth, camera)


def cost(job: Callable[[], object]) -> tuple[float, float]:
    """Seconds and bytes."""
    times = []
    for _ in range(3):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def command_cost(path: Path, method: str) -> tuple[float, float]:
    grasp = [sys.executable, "-m", "bin_picking", "grasp", str(path), "--method", method]
    command = [sys.executable, "-c", PEAK_OF_CHILD, *grasp, "--camera", f"{path.parent}/K.txt"]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
    seconds, peak = subprocess.check_output(command, env=one_thread).split()
    return float(seconds), float(peak)


def grasp(scan: Scan, method: str) -> None:
    methods.find_grasps(segmentation.find_scenes(scan)[0], load_gripper("parallel"), method, 10)


def show(name: str, small: np.ndarray, large: np.ndarray) -> None:
    (t0, m0), (t1, m1) = small * (1e3, 1e-6), large * (1e3, 1e-6)
    print(
        f"{name:28}{t0:7.1f} → {t1:7.1f} ms  ×{t1 / t0:4.1f}"
        f"{m0:9.1f} → {m1:6.1f} MB  ×{m1 / m0:4.1f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--piles", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()
    cv2.setNumThreads(1)
    seeds = range(args.seed, args.seed + args.piles)
    scans = [[pile(seed, *size) for seed in seeds] for size in SIZES]
    for method in METHODS:
        costs = [[cost(partial(grasp, scan, method)) for scan in some] for some in scans]
        show(method, *np.mean(costs, axis=1))
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name, str(width)) for width, _ in SIZES]
        for folder, (scan, *_) in zip(folders, scans, strict=True):
            folder.mkdir()
            np.savetxt(folder / "K.txt", scan.camera.matrix)
            for form in FORMS:
                scan_files.FORMS[form](folder / form, scan)
        for form in FORMS:
            scale = 0.001 if form.endswith(".png") else None
            jobs = [partial(read_scan, one / form, one / "K.txt", scale) for one in folders]
            show(f"reading {form}", *np.array([cost(job) for job in jobs]))
        for method in METHODS:
            command_cost(folders[0] / FORMS[0], method)  # In case it has yet to be compiled.
            costs = [command_cost(folder / FORMS[0], method) for folder in folders]
            show(f"whole command, {method}", *np.array(costs))


if __name__ == "__main__":
    main()
