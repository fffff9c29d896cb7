"""Why a pick cannot be planned."""

from bin_picking.errors import CellError
from bin_picking.outcomes import REFUSALS


class Refusal(CellError):
    """One of `REFUSALS`."""

    def __init__(self, code: str) -> None:
        super().__init__(code, REFUSALS[code])
