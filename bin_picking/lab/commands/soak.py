"""`bin-picking soak`: many simulated picks through the nodes, with faults injected at random."""

import argparse
import json
import signal
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bin_picking.cli.requirements import require_ros
from bin_picking.errors import CellError, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--picks", type=int, default=1000, metavar="N", help="default: 1000")
    add("--gripper", choices=("parallel", "vacuum"), default="parallel", help="default: parallel")
    add("--camera", choices=("fixed", "wrist"), default="fixed", help="fixed picks continuously")
    add("--seed", type=int, default=0, metavar="S", help="chooses piles and faults; default: 0")
    add("--out", type=Path, default=Path("out/soak"), metavar="DIR", help="default: out/soak")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if args.picks < 1 or not 0 <= args.seed < 2**63:
        raise InputError(f"--picks must be at least 1, and --seed from 0 to {2**63 - 1}")
    require_ros("soak")
    if not find_spec("mujoco"):
        raise CellError("no_simulator", "soak needs bin_picking with the extra [sim].")
    from bin_picking.lab.soak.fault_rig import fault_rig
    from bin_picking.lab.soak.run import Soak
    from bin_picking.ros.runtime.domain import private_domain

    out = args.out.expanduser().resolve()
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.glob("*.sqlite")):
            raise InputError(f"--out {out} holds a pick log already; choose another, or clear it")
        progress = (out / "progress.jsonl").open("w", 1, "utf-8")
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there: {error.strerror}") from None

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with progress, private_domain(), fault_rig(out, args.seed, args.gripper, args.camera) as rig:
        soak = Soak(rig, args.picks, args.seed)

        def save() -> dict[str, Any]:
            report = {"version": 1, "simulated": True, **soak.report()}
            (out / "summary.json").write_text(json.dumps(report, indent=2) + "\n", "utf-8")
            return report

        def on_task(line: dict[str, Any]) -> None:
            print(json.dumps(line), file=progress)
            print("{picks} picks; fault: {fault}; ending: {ending}".format(**line), file=sys.stderr)
            save()

        soak.run(on_task)
        report = save()
    print(json.dumps(report) if args.json else _in_words(report, out))
    return 0 if report["passed"] else 1


def _in_words(report: dict[str, Any], out: Path) -> str:
    growth = report["memory_growth_percent"]
    memory = (
        "too short a run to tell"
        if growth is None
        else f"at most {growth:.1f}% in a node, over {report['memory_picks']} picks"
    )
    verdict = "Passed" if report["passed"] else f"Failed ({report['failure'] or 'see below'})"
    return (
        f"{verdict}: {report['picks']} simulated picks, with {report['faults']} faults.\n"
        f"Hangs: {report['hangs']}. Crashes: {len(report['crashes'])}. "
        f"Collisions: {report['collisions']}. "
        f"Lost log rows: {report['lost_log_rows']}. Memory growth: {memory}.\n"
        f"The summary, the pick log and the nodes' logs are in {out}"
    )
