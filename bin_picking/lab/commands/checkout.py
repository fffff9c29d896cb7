"""`bin-picking checkout`: a simulated robot scans and bags groceries, through the real nodes."""

import argparse
import csv
import json
from pathlib import Path
from typing import Any

from bin_picking.checkout.prices import read_prices
from bin_picking.cli.requirements import require_ros, require_simulator
from bin_picking.errors import CellError, InputError
from bin_picking.io.outputs import check_run_folder
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.outcomes import ENDINGS

_NOT_IN_JSON = ("message", "receipt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--count", type=int, default=3, metavar="N", help="items on the counter; default: 3")
    add("--seed", type=int, default=0, metavar="S", help="chooses the items; default: 0")
    add("--prices", type=Path, metavar="FILE", help="a CSV price list; default: a made-up one")
    add("--out", type=Path, default="out/checkout", metavar="DIR", help="default: out/checkout")
    add("--json", action="store_true", help="print the result as one line of JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.seed < 2**63:
        raise InputError(f"--seed must be from 0 to {2**63 - 1}, not {args.seed}")
    prices = args.prices and args.prices.expanduser().resolve()
    if prices:
        read_prices(prices)
    out = check_run_folder(args.out, [prices])
    require_ros("checkout")
    require_simulator("checkout")
    from bin_picking.lab.demos.checkout import run_checkout
    from bin_picking.lab.demos.running import Demo
    from bin_picking.sim.parts.groceries import shopping

    products = {item.code: item.part for item in shopping(args.count, args.seed)}
    try:
        demo = Demo(out, _cell(out / "logs", prices, products))
    except OSError as error:
        raise InputError(f"--out {out}: cannot write there: {error.strerror}") from None

    demo.console.print(f"Checking out {args.count} items, in simulation.")
    pile = {"count": args.count, "seed": args.seed}
    result = run_checkout(demo, pile)
    demo.write_summary(result, pile)
    if args.json:
        print(json.dumps({key: result[key] for key in result if key not in _NOT_IN_JSON}))
    else:
        print(_in_words(result, out))
    if result["reason"] not in ENDINGS:
        raise CellError(result["reason"], result["message"])
    return 0


def _cell(logs: Path, prices: Path | None, products: dict[str, Any]) -> dict[str, Any]:
    logs.mkdir(parents=True, exist_ok=True)
    if prices is None:
        with (prices := logs / "prices.csv").open("w", encoding="utf-8", newline="") as file:
            rows = csv.writer(file)
            rows.writerow(("code", "name", "price"))
            for code, part in products.items():
                name = f"{part.family.title()}, {part.extents.max() * 1000:.0f} mm"
                rows.writerow((code, name, f"{code[-2]}.{code[-3]}9"))
    cell = read_mapping(find_config("cells", "checkout"))
    cell["checkout"]["prices"] = str(prices)
    return cell


def _in_words(result: dict[str, Any], out: Path) -> str:
    return (
        f"{result['message']}\n\n{result['receipt']}\n\n"
        f"{result['completed']} of {result['items']} simulated items were bagged and charged. "
        f"Wrong codes: {result['wrong_codes']}. Overcharged: {result['overcharged']}. "
        f"Bagged without a charge: {result['uncharged']}. Collisions: {result['collisions']}.\n"
        f"The summary, the receipt, the animation and the logs are in {out}"
    )
