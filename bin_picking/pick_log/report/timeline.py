"""Success and throughput over time, in periods of a round length."""

from dataclasses import dataclass

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.pick_log.statistics import Counts

IDLE_AFTER = 60.0  # A longer wait between two attempts is a break, and not part of the cycle.
MOST_PERIODS = 60
_ATTEMPTS_A_PERIOD = 15  # On average; a rate of fewer is mostly noise.
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
LENGTHS = {
    1: "second",
    10: "10 seconds",
    _MINUTE: "minute",
    2 * _MINUTE: "2 minutes",
    5 * _MINUTE: "5 minutes",
    15 * _MINUTE: "15 minutes",
    30 * _MINUTE: "30 minutes",
    _HOUR: "hour",
    3 * _HOUR: "3 hours",
    6 * _HOUR: "6 hours",
    _DAY: "day",
    7 * _DAY: "week",
    28 * _DAY: "4 weeks",
    364 * _DAY: "52 weeks",
}
_FIRST_MONDAY = 4 * _DAY


@dataclass(frozen=True)
class Period:
    start: float  # Seconds since 1970.
    follows_a_break: bool  # Periods without a pick are left out.
    counts: Counts
    running: float  # Seconds.


@dataclass(frozen=True)
class Timeline:
    length: int  # Of each period, in seconds.
    periods: list[Period]
    running: float


def timeline_of(began: Array, ended: Array, succeeded: Array, utc_offset: float) -> Timeline:
    """From at least one attempt. `ended` and `succeeded` are NaN where they are not known."""
    order = np.argsort(began, kind="stable")
    began, ended, succeeded = began[order], np.fmax(began, ended)[order], succeeded[order]
    running = running_seconds(began, ended)
    most = min(max(len(began) // _ATTEMPTS_A_PERIOD, 1), MOST_PERIODS)
    local = (began + utc_offset - _FIRST_MONDAY).astype(np.int64)
    for length in LENGTHS:
        slots = local // length
        firsts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
        if len(firsts) <= most + 1:
            break
    slots = slots[firsts]
    periods = [
        Period(slot * length + _FIRST_MONDAY - utc_offset, step > 1, Counts(won, tried), seconds)
        for slot, step, won, tried, seconds in zip(
            slots.tolist(),
            np.diff(slots, prepend=slots[0]).tolist(),
            np.add.reduceat(succeeded == 1, firsts).tolist(),
            np.add.reduceat(~np.isnan(succeeded), firsts).tolist(),
            np.add.reduceat(running, firsts).tolist(),
            strict=True,
        )
    ]
    return Timeline(length, periods, float(running.sum()))


def running_seconds(began: Array, ended: Array) -> Array:
    """Each attempt's share of the time at work, with the scan and the planning before it.

    After a break that wait is not known, and the usual one stands in. Time in which two cells
    that share a log were both at work counts once.
    """
    busy_until = np.maximum.accumulate(ended)
    waits = began - np.append(-np.inf, busy_until[:-1])
    is_break = waits > IDLE_AFTER
    usual = max(float(np.median(waits[~is_break])), 0.0) if not is_break.all() else 0.0
    return np.where(is_break, usual, waits) + busy_until - began
