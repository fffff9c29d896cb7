"""The recent past of a cell's topics, from which the scans around a failed pick are saved."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bin_picking.io.bags.records import Record
from bin_picking.replay.carried_cell import Snapshot

_SECOND = 10**9
_SPARE_SCANS = 4  # Further scans can come before the news of a pick's failure does.
# Bounds on what belongs to no scan, such as TF, which goes on while the cell stands idle.
_LONGEST_PAST, _MOST_BYTES = 300 * _SECOND, 2**28
_PATIENCE = 30 * _SECOND  # For the scans after a failure, which never come if it ended the task.
_SETTLING = 3 * _SECOND  # For every stage to answer the last of them.


class Entry(NamedTuple):
    record: Record
    latched: bool = False
    scan_id: int | None = None  # Of the scan that it is, or that it comes of.
    files: Snapshot | None = None  # Only with a scan: the cell's files at that time.


@dataclass(frozen=True)
class Failure:
    scan_id: int
    code: str
    time: int


class RollingBuffer:
    def __init__(self, scans_before: int, scans_after: int) -> None:
        self._before, self._after = scans_before, scans_after
        self._by_scan: dict[int, list[Entry]] = {}
        self._others: deque[Entry] = deque()
        self._bytes = 0
        self._standing: deque[Entry] = deque(maxlen=100)
        self._waiting: list[Failure] = []

    def add(self, entry: Entry) -> None:
        if entry.scan_id is not None:
            self._by_scan.setdefault(entry.scan_id, []).append(entry)
            self._forget_scans()
        elif entry.record.channel.topic.endswith(("/tf_static", "/robot_description")):
            self._standing.append(entry)  # Sent once, and true ever after.
        else:
            self._others.append(entry)
            self._bytes += len(entry.record.data)
            oldest = entry.record.time - _LONGEST_PAST
            while self._others and (
                self._bytes > _MOST_BYTES or self._others[0].record.time < oldest
            ):
                self._bytes -= len(self._others.popleft().record.data)

    def note(self, failure: Failure) -> None:
        self._waiting.append(failure)

    def due(self, now: int | None) -> Iterator[tuple[Failure, list[Entry]]]:
        """Each failure whose aftermath is in, with its messages. With no time, every failure."""
        for failure in list(self._waiting):
            earlier, later = self._around(failure)
            if now is not None and now < failure.time + _PATIENCE:
                times = [failure.time, *(self._time_of(scan) for scan in later)]
                if len(later) < self._after or now < max(times) + _SETTLING:
                    continue
            self._waiting.remove(failure)
            yield failure, self._entries([*earlier, *later], failure)

    def _around(self, failure: Failure) -> tuple[list[int], list[int]]:
        """The scans up to the failure, and those after it."""
        scans = sorted(self._by_scan)
        first = max(0, sum(scan < failure.scan_id for scan in scans) - self._before)
        past = [
            s for s in scans[first:] if s <= failure.scan_id or self._time_of(s) <= failure.time
        ]
        return past, scans[first + len(past) :][: self._after]

    def _time_of(self, scan_id: int) -> int:
        return self._by_scan[scan_id][0].record.time

    def _entries(self, scans: list[int], failure: Failure) -> list[Entry]:
        start = min([failure.time, *map(self._time_of, scans)]) - _SECOND
        standing = [
            entry._replace(record=entry.record._replace(time=max(start, entry.record.time)))
            for entry in self._standing
        ]
        chosen = [entry for scan in scans for entry in self._by_scan[scan]]
        chosen += [entry for entry in self._others if entry.record.time >= start]
        return sorted([*standing, *chosen], key=lambda entry: entry.record.time)

    def _forget_scans(self) -> None:
        wanted = {
            scan for failure in self._waiting for part in self._around(failure) for scan in part
        }
        for scan in sorted(self._by_scan)[: -(self._before + _SPARE_SCANS)]:
            if scan not in wanted:
                del self._by_scan[scan]
