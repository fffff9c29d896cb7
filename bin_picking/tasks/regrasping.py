"""Taking a part up again from the regrasp table, until it has gone to its target or aside."""

from collections.abc import Callable
from dataclasses import dataclass

from bin_picking.errors import CellError
from bin_picking.outcomes import ENDINGS, Code, Outcome
from bin_picking.tasks.choosing import Chooser
from bin_picking.tasks.protocols import Choice

_MOST_PICKS = 10  # From the table in a row. The arm gives a part up sooner, unless picks fail.


@dataclass
class Regrasper:
    """`chooser` looks at the table. `use_table` switches the arm to the table's recipe, or back."""

    chooser: Chooser
    use_table: Callable[[bool], None]
    is_clear: bool = False  # A stop may have left a part there.

    def clear(self, carry_out: Callable[[Choice], Outcome]) -> Outcome | None:
        """Empty the table. Gives what became of its first part; None if it held none."""
        first = None
        for _ in range(_MOST_PICKS):
            if self.is_clear:
                break
            self.use_table(True)
            self.chooser.face_the_bin()
            if isinstance(choice := self.chooser.choose(), str):
                if choice != Code.EMPTY:
                    raise CellError(
                        Code.REGRASP_BLOCKED, f"{ENDINGS[Code.REGRASP_BLOCKED]} {ENDINGS[choice]}"
                    )
                self.is_clear = True
                break
            outcome = carry_out(choice)
            self.chooser.spots.record(
                choice.grasp, outcome.left_the_bin or outcome.code == Code.ON_TABLE
            )
            if outcome.left_the_bin or outcome.code == Code.DROPPED:
                first, self.is_clear = first or outcome, outcome.left_the_bin and self._showed_one()
        if not self.is_clear:
            raise CellError(Code.REGRASP_BLOCKED, ENDINGS[Code.REGRASP_BLOCKED])
        self.use_table(False)
        return first

    def _showed_one(self) -> bool:
        check = self.chooser.task.part_check
        return bool(check and len(check.perception.poses or ()) == 1)
