"""`bin-picking replay`: run perception on a bag again, and show what changed."""

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

from bin_picking.io.outputs import JUNIT, check_output
from bin_picking.replay import reporting
from bin_picking.replay.options import Options
from bin_picking.replay.session import Replay, open_replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", help="a rosbag2 folder, an .mcap or .db3 file, or a ROS 1 .bag")
    add("--bless", action="store_true", help="accept the results as the expectation")
    add("--expected", metavar="FILE", help="the expectation; default: BAG.expected.json")
    add("--pictures", metavar="DIR", help="draw the changed frames, before and after")
    add("--junit", type=Path, metavar="FILE", help="write JUnit XML, with a case for each frame")
    add("--json", action="store_true", help="one JSON object a frame, and then a summary")

    add = parser.add_argument_group("perception").add_argument
    add("--cell", metavar="NAME|FILE", help="default: the configuration that the bag carries")
    add("--recipe", metavar="NAME", help="default: each scan's own, or the cell's first")
    add("--gripper", metavar="NAME|FILE", help="default: the recipe's, or parallel")
    add("--method", metavar="NAME", help="default: the recipe's, or auto")
    add("--roi", nargs=4, type=int, metavar=("U0", "V0", "U1", "V1"), help="as for `grasp`")

    add = parser.add_argument_group("a camera driver's bag").add_argument
    add("--topic", metavar="NAME", help="of the depth; default: the only sensible one")
    add("--info-topic", metavar="NAME", help="of its CameraInfo; default: the one beside it")
    add("--camera", metavar="FILE", help="intrinsics, in place of CameraInfo; as for `grasp`")
    add("--depth-scale", type=float, metavar="METRES_PER_UNIT", help="default: 1 or 0.001")

    add = parser.add_argument_group("tolerances").add_argument
    for name, unit in (("position", "METRES"), ("angle", "RADIANS"), ("score", "DIFFERENCE")):
        default = getattr(Options, f"{name}_tolerance")
        add(
            f"--{name}-tolerance",
            type=float,
            default=default,
            metavar=unit,
            help=f"default: {default}",
        )


def run(args: argparse.Namespace) -> int:
    """Status 1 if a frame has changed, unless that is blessed."""
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(Options)}
    values["roi"] = args.roi and tuple(args.roi)
    options = Options(**values)
    verdicts = []
    with open_replay(args.bag, options, args.bless) as replay:
        if args.junit:
            args.junit = check_output(args.junit, JUNIT, [*replay.inputs, replay.expected_file])
        try:
            for verdict in replay.verdicts():
                if args.json:
                    print(json.dumps(reporting.verdict_json(verdict)), flush=True)
                elif verdict.outcome != "same":
                    print(reporting.verdict_text(verdict), flush=True)
                verdicts.append(dataclasses.replace(verdict, result={}))  # A bag can be long.
        finally:
            for warning in replay.bag.warnings:
                print(f"bin-picking: warning: {reporting.printable(warning)}", file=sys.stderr)
        summary = reporting.summary_json(replay, verdicts)
    if args.junit:
        reporting.write_junit(args.junit, summary, verdicts)
    if args.json:
        print(json.dumps(summary | {"blessed": str(replay.expected_file) if args.bless else None}))
    else:
        print(reporting.summary_text(summary), _next_step(args, replay, summary))
    return int(summary["changed"] > 0 and not args.bless)


def _next_step(args: argparse.Namespace, replay: Replay, summary: dict[str, Any]) -> str:
    if args.bless:
        return f"Blessed, in {replay.expected_file}."
    if replay.against == "nothing":
        return "There is nothing to compare with yet: --bless makes these results the expectation."
    if summary["changed"]:
        return (
            f"--bless accepts the changes{'' if args.pictures else '; --pictures DIR draws them'}."
        )
    if summary["not_compared"] or replay.uncompared:
        return "What was compared is unchanged; --bless makes all of it the expectation."
    return "No regression."
