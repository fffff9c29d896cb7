"""`bin-picking barcode`: the EAN-13 and UPC-A codes in photographs."""

import argparse
import json
import sys
from pathlib import Path

from bin_picking.checkout.barcodes.reading import read_labels
from bin_picking.errors import InputError
from bin_picking.io.files.photographs import read_grey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IMAGE", help="PNG, JPEG, WebP, TIFF or BMP")
    parser.add_argument("--json", action="store_true", help="one JSON object a line")


def run(args: argparse.Namespace) -> int:
    """A bad input gets its line on standard error and status 2, and the others still run."""
    exit_status = 0
    for name in args.inputs:
        try:
            labels = read_labels(read_grey(Path(name)))
        except InputError as error:
            print(f"bin-picking: {error}", file=sys.stderr)
            exit_status = 2
            continue
        codes = list(dict.fromkeys(label.code for label in labels))
        in_words = f"{name}: {' '.join(codes) or 'no code'}"
        print(json.dumps({"input": name, "codes": codes}) if args.json else in_words, flush=True)
    return exit_status
