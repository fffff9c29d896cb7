"""Trials of the pick log and its statistics: kills, A/A comparisons, and a large log's report."""

import itertools
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bin_picking.errors import CellError
from bin_picking.grasping.grasp import Grasp
from bin_picking.outcomes import Code
from bin_picking.pick_log.schema import UNKNOWN
from bin_picking.pick_log.statistics import LEVEL, compare_run, wilson_interval
from bin_picking.pick_log.writer import PickLog

_CODES = ("ok", Code.GRIP_EMPTY, "dropped")


def kill_writers(folder: Path, kills: int, seed: int) -> dict[str, int]:
    """Kill processes that do nothing but write, and check the logs against what they confirmed.

    After each kill the one file is moved, or a backup is copied or moved over it, and a writer
    starts again. It forks, so call it from a process without threads.
    """
    rng = np.random.default_rng(seed)
    tally = dict.fromkeys(("finished", "unknown", "lost", "corrupt"), 0)
    for kill in range(kills):
        path, backup = (folder / f"kill-{kill}" / name for name in ("picks.sqlite", "backup"))
        PickLog(path).close()
        shutil.copy(path, backup)
        confirmed = _kill_a_writer(path, rng.uniform(0, 0.1))
        if kill % 3 == 0:
            path.rename(path.with_stem("moved"))
        else:
            (shutil.copy, os.replace)[kill % 3 - 1](backup, path)
        PickLog(path).close()
        codes: set[tuple[int, str]] = set()
        for file in path.parent.glob("*.sqlite"):
            with closing(sqlite3.connect(file)) as log:
                tally["corrupt"] += log.execute("PRAGMA integrity_check").fetchall() != [("ok",)]
                codes |= {
                    *log.execute("SELECT id, code FROM attempts JOIN features ON attempt = id")
                }
        finished = {(-id, _code_of(-id)) for id in confirmed if id < 0}
        begun = {id for id in confirmed if id > 0}
        tally["finished"] += len(finished)
        tally["unknown"] += sum(code == UNKNOWN for _, code in codes)
        tally["lost"] += len(finished - codes) + len(begun - {id for id, _ in codes})
    return {"kills": kills, **tally}


def compare_alike(rate: float, attempts: int, runs: int, seed: int) -> dict[str, Any]:
    """How often one policy is called better than itself, over interleaved runs of `attempts`."""
    rng = np.random.default_rng(seed)
    significant = correlated = 0
    for _ in range(runs):
        comparison = compare_run(rng.random(attempts) < 0.5, rng.random(attempts) < rate)
        significant += comparison.p < LEVEL
        correlated += bool(comparison.autocorrelation and comparison.autocorrelation.matters)
    return {
        "rate": rate,
        "attempts": attempts,
        "runs": runs,
        "significant": significant / runs,
        "interval": [round(end, 4) for end in wilson_interval(significant, runs)],
        "correlated": correlated / runs,
    }


def time_command(*arguments: str) -> dict[str, float]:
    """Of `bin-picking` in a process of its own, from its start."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "bin_picking", *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise CellError("command_failed", f"bin-picking {arguments[0]} failed.")
    return {
        "seconds": round(time.perf_counter() - began, 2),
        "processor_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "peak_megabytes": round(usage.ru_maxrss / 1024),
    }


def _kill_a_writer(path: Path, after: float) -> list[int]:
    """The ids whose `begin` returned, and the negatives of those whose `finish` did."""
    heard, told = os.pipe()
    if not (writer := os.fork()):
        _write_for_ever(path, told)
    os.close(told)
    with os.fdopen(heard) as pipe:
        try:
            pipe.readline()
            time.sleep(after)
        finally:
            os.kill(writer, signal.SIGKILL)
        if not os.WIFSIGNALED(os.waitpid(writer, 0)[1]):
            raise CellError(Code.LOG_UNWRITABLE, f"A writer could not go on with {path}.")
        return [int(line) for line in pipe]


def _write_for_ever(path: Path, pipe: int) -> NoReturn:
    try:
        grasp = Grasp(np.eye(4), 0.03, 0.5, (0, 0), "cad", id="g1", features=np.ones(80))
        names: dict[str, Any] = dict.fromkeys(("recipe", "policy", "part", "gripper"), "trial")
        os.write(pipe, b"started\n")
        log = PickLog(path)
        for scan_id in itertools.count():
            id = log.begin(**names, scan_id=scan_id, grasp=grasp, feature_set="trial")
            os.write(pipe, b"%d\n" % id)
            log.finish(id, _code_of(id), "", {"pick": 1.0}, picture=bytes(100_000))
            os.write(pipe, b"%d\n" % -id)
    finally:
        os._exit(1)


def _code_of(id: int) -> str:
    return _CODES[id % len(_CODES)]
