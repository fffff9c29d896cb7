"""Mutate valid inputs and give them to each parser. Anything but InputError is a finding.

    .venv/bin/python scripts/fuzz.py --seconds 180

The process is capped at 2 GB, and a case that takes 5 s of the processor counts as a hang. A case
depends only on the seed, its parser and its number, so `--only PARSER` comes to it again.
"""

import argparse
import faulthandler
import logging
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test" / "support"))
import fuzzing  # noqa: E402

CAP = 2 * 10**9
LONGEST = 5.0


class Hang(BaseException):
    """Not an Exception, which a parser might take for damage."""


def give_up(*_: object) -> None:
    raise Hang


def fuzz(name: str, parser: fuzzing.Parser, seed: int, seconds: float) -> tuple[int, int]:
    """The numbers of cases and of findings."""
    cases, refused, slowest, findings = 0, 0, 0.0, set()
    end = time.process_time() + seconds
    while (began := time.process_time()) < end:
        signal.setitimer(signal.ITIMER_PROF, LONGEST)
        try:
            refused += not parser.accepts_mutant(f"{seed} {name} {cases}")
        except (Exception, Hang) as error:
            place = traceback.extract_tb(error.__traceback__)[-1][:2]
            if place not in findings:
                findings.add(place)
                print(f"{name}, case {cases}:", *traceback.format_exception(error, limit=-4))
        signal.setitimer(signal.ITIMER_PROF, 0)
        cases, slowest = cases + 1, max(slowest, time.process_time() - began)
    print(
        f"{name:16}{cases:7} cases, {refused / cases:4.0%} refused, slowest {slowest:5.2f} s, "
        f"{len(findings)} findings",
        flush=True,
    )
    return cases, len(findings)


def main() -> int:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--seconds", type=float, default=180, help="of the processor, in all")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--only", nargs="+", choices=fuzzing.PARSERS, metavar="PARSER")
    args = arguments.parse_args()
    names, totals = args.only or list(fuzzing.PARSERS), []
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    signal.signal(signal.SIGPROF, give_up)
    logging.disable()
    warnings.simplefilter("ignore")
    # The image libraries complain of every damaged file, past Python's own standard error.
    sys.stderr = os.fdopen(os.dup(2), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    faulthandler.enable(sys.stderr)
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parser = fuzzing.PARSERS[name](Path(folder))
            totals.append(fuzz(name, parser, args.seed, args.seconds / len(names)))
    cases, findings = map(sum, zip(*totals, strict=True))
    print(f"{cases:,} cases of {len(names)} parsers: {findings} crashes or hangs")
    return int(findings > 0)


if __name__ == "__main__":
    sys.exit(main())
