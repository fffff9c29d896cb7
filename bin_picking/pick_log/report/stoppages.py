"""How the tasks ended, how long the cell then stood, and how often it pushed."""

from collections import Counter
from dataclasses import dataclass, field

from bin_picking.outcomes import AS_ASKED, Code
from bin_picking.pick_log.reader import LogReader, Scope


@dataclass
class Stoppages:
    counts: Counter[str] = field(default_factory=Counter)  # By code.
    downtime: dict[str, float] = field(default_factory=dict)  # Seconds until the next task began.
    bins_emptied: int = 0
    pushes: int = 0


def stoppages_of(log: LogReader, scope: Scope) -> Stoppages:
    """Only the scope's recipe and times narrow it, by when a task or a push ended."""
    found, narrowed = Stoppages(), Scope(scope.recipe, since=scope.since, until=scope.until)
    tables = {name for (name,) in log.query("SELECT name FROM sqlite_master")}
    if "pushes" in tables:
        pushes = "SELECT count(*) FROM (SELECT recipe, ended AS began FROM pushes) WHERE {scope}"
        (found.pushes,) = log.query(pushes, narrowed).fetchone()
    if "endings" not in tables:
        return found
    # A task that finds the bin empty after another did has emptied nothing.
    rows = log.query(
        """SELECT code, count(*), total(max(next - began, 0)), total(is_new) FROM (
            SELECT recipe, code, ended AS began, lead(began) OVER (ORDER BY id) AS next,
            attempts > 0 OR lag(code) OVER (ORDER BY id) != 'empty' AS is_new FROM endings
        ) WHERE {scope} GROUP BY code""",
        narrowed,
    )
    for code, count, seconds, with_picks in rows:
        if code == Code.EMPTY:
            found.bins_emptied = int(with_picks)
        elif code not in AS_ASKED:
            found.counts[code], found.downtime[code] = count, seconds
    return found
