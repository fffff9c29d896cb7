"""`bin-picking experiment poses`."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from bin_picking.errors import InputError
from bin_picking.io.files.depth import read_scan
from bin_picking.lab.experiments.poses import WELL_SEEN, Record, in_piles, in_scans
from bin_picking.perception.poses.estimation import warm_up
from bin_picking.pick_log.statistics import wilson_interval
from bin_picking.sim.parts.library import MIXED

_RATES = (
    (f"found, of those at least {WELL_SEEN:.0%} visible", "found", "parts"),
    ("found, of the others", "covered_found", "covered_parts"),
    ("false poses", "false", "poses"),
    ("of which only a detail is out of place", "false_in_detail", "false"),
    ("of which marked as ambiguous", "false_and_ambiguous", "false"),
    ("poses marked as ambiguous", "ambiguous", "poses"),
    ("scans without the part that gave a pose", "false_alarms", "scans_without"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--part", nargs="+", default=["t-forging", "bolt"], metavar="NAME|MESH")
    add("--count", type=int, default=9, metavar="N", help="parts in each pile (9)")
    add("--trials", type=int, default=20, metavar="N", help="piles or plantings of each part (20)")
    add(
        "--looks", type=int, default=0, metavar="N", help="more views while a pose is ambiguous (0)"
    )
    add("--scan", nargs="+", metavar="INPUT", help="plant one part in these real scans instead")
    add("--camera", metavar="FILE", help="of those scans")
    add("--depth-scale", type=float, metavar="METRES_PER_UNIT", help="of those scans")
    add("--size", type=float, metavar="METRES", help="scale the planted part to this length")
    add("--seed", type=int, default=0, metavar="S", help="of the first trial (0)")
    add("--tuning", action="store_true", help="use the tuning set instead of the held-out one")
    add("--json", action="store_true", help="one JSON object a part")


def run(args: argparse.Namespace) -> int:
    if min(args.count, args.trials) < 1:
        raise InputError("--count and --trials must be at least 1")
    if not 0 <= args.looks <= 10 or (args.looks and args.scan):
        raise InputError("--looks is from 0 to 10, and does not go with --scan")
    if args.size is not None and not (args.scan and 0.002 <= args.size <= 1):
        raise InputError(f"--size goes with --scan, and is from 0.002 to 1 m, not {args.size:g}")
    if MIXED in args.part:
        raise InputError(f"a {MIXED} pile has no one model; name a part or a mesh")
    scans = [read_scan(name, args.camera, args.depth_scale) for name in args.scan or ()]
    seeds = range(args.seed, args.seed + args.trials)
    warm_up()
    for name in args.part:
        if scans:
            record = in_scans(name, args.size, scans, seeds, args.tuning)
        else:
            record = in_piles(name, args.count, seeds, args.tuning, args.looks)
        summary = _summary(Path(name).stem, record)
        print(json.dumps(summary) if args.json else _as_text(summary, bool(scans)), flush=True)
    return 0


def _summary(name: str, record: Record) -> dict[str, Any]:
    summary = {"part": name, **record.counts}
    if record.errors:
        summary["median_error"] = np.median(record.errors, axis=0).round(6).tolist()
    for key in ("seconds", "seconds_unchanged"):
        if times := getattr(record, key):
            summary[key] = {"median": round(np.median(times), 4), "most": round(max(times), 4)}
    return summary


def _as_text(summary: dict[str, Any], is_planted: bool) -> str:
    lines = [
        f"{summary['part']}, {'planted in real scans' if is_planted else 'in simulated piles'}:"
    ]
    for label, some, whole in _RATES:
        if some in summary and summary[whole]:
            low, high = wilson_interval(summary[some], summary[whole])
            lines.append(
                f"  {label}: {summary[some]} of {summary[whole]} ({low:.1%} to {high:.1%})"
            )
    if "looks" in summary:
        lines.append(f"  further looks: {summary['looks']}")
    if "median_error" in summary:
        metres, radians = summary["median_error"]
        lines.append(f"  median error: {1e3 * metres:.2f} mm and {np.degrees(radians):.2f}°")
    for label, key in (("a new scan", "seconds"), ("an unchanged bin", "seconds_unchanged")):
        if times := summary.get(key):
            lines.append(
                f"  CPU for {label}: {times['median']:.3f} s, at most {times['most']:.3f} s"
            )
    return "\n".join(lines)
