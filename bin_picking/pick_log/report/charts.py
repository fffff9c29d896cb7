"""Where the marks of the report's charts go. The template draws them, as SVG."""

import math
from dataclasses import dataclass
from datetime import datetime, timezone

from bin_picking.pick_log.report.figures import Calibration
from bin_picking.pick_log.report.timeline import Timeline
from bin_picking.pick_log.statistics import Counts, interval

_PERCENT_AXIS = [(quarter / 4, f"{25 * quarter}%") for quarter in range(5)]
_MOST_TIME_LABELS = 6


@dataclass(frozen=True)
class Mark:
    """Places run from 0 to 1 across the plot, and y points up."""

    x: float
    y: float
    title: str
    interval: tuple[float, float] | None = None
    is_joined: bool = False  # By a line, to the mark before.


@dataclass(frozen=True)
class Chart:
    marks: list[Mark]
    x_axis: list[tuple[float, str]]
    y_axis: list[tuple[float, str]]
    breaks: tuple[float, ...] = ()
    bar_width: float = 0.0  # 0 for dots.


def time_charts(timeline: Timeline, zone: timezone) -> tuple[Chart, Chart]:
    """Success, and picks an hour, over one time axis."""
    periods = timeline.periods
    day = "%-d %b %Y" if timeline.length >= 86400 else "%-d %b "
    clock = "" if timeline.length >= 86400 else "%H:%M" if timeline.length >= 60 else "%H:%M:%S"
    labels = [datetime.fromtimestamp(one.start, zone).strftime(day + clock) for one in periods]
    step = 1 / len(periods)
    places = [(index + 0.5) * step for index in range(len(periods))]
    every = math.ceil(len(periods) / _MOST_TIME_LABELS)
    x_axis = list(zip(places, labels, strict=True))[(every - 1) // 2 :: every]
    breaks = tuple(index * step for index, one in enumerate(periods) if one.follows_a_break)

    hourly = [3600 * one.counts.successes / one.running if one.running else 0 for one in periods]
    tick = _round_above(max(hourly) / 4)
    ticks = max(math.ceil(max(hourly) / tick), 1)
    rates, bars, is_joined = [], [], False
    for period, x, label, picks in zip(periods, places, labels, hourly, strict=True):
        if (counts := period.counts).attempts:
            title = f"{label}: {_in_words(counts)}"
            is_joined = is_joined and not period.follows_a_break
            rates.append(Mark(x, counts.rate, title, interval(counts), is_joined))
        is_joined = bool(counts.attempts)
        title = f"{label}: {picks:,.0f} an hour; {counts.successes:,} placed"
        bars.append(Mark(x, picks / (ticks * tick), title))
    hourly_axis = [(index / ticks, f"{index * tick:,}") for index in range(ticks + 1)]
    return (
        Chart(rates, x_axis, _PERCENT_AXIS, breaks),
        Chart(bars, x_axis, hourly_axis, breaks, min(0.7 * step, 0.06)),
    )


def calibration_chart(calibration: Calibration) -> Chart:
    marks = [
        Mark(mean, counts.rate, f"Predicted {mean:.0%}: {_in_words(counts)}", interval(counts))
        for mean, counts in calibration.bins
    ]
    return Chart(marks, _PERCENT_AXIS, _PERCENT_AXIS)


def _in_words(counts: Counts) -> str:
    return f"{counts.successes:,} of {counts.attempts:,} succeeded, {counts.rate:.1%}"


def _round_above(value: float) -> int:
    """The next of 1, 2, 5, 10, 20 and so on."""
    power = 10 ** math.floor(math.log10(max(value, 1)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value)
