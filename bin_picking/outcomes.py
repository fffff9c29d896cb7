"""How a pick, a move or a task ended."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """`code` is a lasting snake_case name, and "ok" when all went well."""

    code: str
    message: str = ""

    @property
    def left_the_bin(self) -> bool:
        """Whether a pick took its part away, be it to where it was wanted or aside."""
        return self.code in ("ok", "set_aside")
