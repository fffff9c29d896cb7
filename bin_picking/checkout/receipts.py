"""The receipt of one checkout: a JSON file that is whole and true whenever the program dies."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

from bin_picking.checkout.prices import Product
from bin_picking.errors import CellError, InputError
from bin_picking.io.whole_files import write_whole
from bin_picking.outcomes import Code

VERSION = 1


@dataclass
class Line:
    """An item is "unconfirmed" from before it leaves for the bag until it is known to be there."""

    code: str  # Empty if it was not read.
    state: str  # "bagged", "unconfirmed" or "set_aside". Only the first is charged.


class Receipt:
    """A new file in `folder`. Each change is on the disk when its call returns.

    A call that cannot write raises the code "receipt_unwritable".
    """

    def __init__(
        self, folder: Path, prices: Mapping[str, Product] | None = None, currency: str = ""
    ) -> None:
        self._prices, self._currency = prices, currency
        self._began = datetime.now(timezone.utc)
        self._lines: list[Line] = []
        self._ending: str | None = None
        self.path = folder / f"{self._began:%Y%m%dT%H%M%S.%f}Z.json"
        self._save()

    @property
    def codes(self) -> list[str]:
        """One for each item charged, in order."""
        return [line.code for line in self._lines if line.state == "bagged"]

    def can_charge(self, code: str) -> bool:
        """Without a price list, the codes are charged by whoever reads the receipt."""
        return self._prices is None or code in self._prices

    def count(self, state: str) -> int:
        return sum(line.state == state for line in self._lines)

    def add(self, code: str, state: str) -> None:
        self._lines.append(Line(code, state))
        self._save()

    def confirm_last(self) -> None:
        self._lines[-1].state = "bagged"
        self._save()

    def withdraw_last(self) -> None:
        self._lines.pop()
        self._save()

    def close(self, ending: str) -> None:
        self._ending = ending
        self._save()

    def text(self) -> str:
        rows = []
        for code in self.codes:
            if product := self._product(code):
                rows.append(f"{code}  {_printable(product.name):30.30}  {product.price:10.2f}")
            else:
                rows.append(code)
        charged = f"Items: {len(self.codes)}"
        if self._prices is not None:
            charged = f"{charged:39}Total {self._total():11.2f} {_printable(self._currency)}"
        rows.append(charged.rstrip())
        if unread := sum(line == Line("", "set_aside") for line in self._lines):
            rows.append(f"Set aside unread, and not charged: {unread}")
        for line in self._lines:
            if line.state == "set_aside" and line.code:
                rows.append(f"Set aside without a price, and not charged: {line.code}")
            if line.state == "unconfirmed":
                rows.append(f"Not charged, but perhaps in the bag: {line.code}")
        return "\n".join(rows)

    def _product(self, code: str) -> Product | None:
        return (self._prices or {}).get(code)

    def _total(self) -> Decimal:
        return sum((each.price for each in map(self._product, self.codes) if each), Decimal(0))

    def _as_json(self, line: Line) -> dict[str, Any]:
        product = self._product(line.code)
        return {
            "code": line.code or None,
            "state": line.state,
            "name": product and product.name,
            "price": product and f"{product.price:.2f}",
        }

    def _save(self) -> None:
        contents = {
            "version": VERSION,
            "began": self._began.isoformat(timespec="seconds"),
            "ending": self._ending,
            "items": [self._as_json(line) for line in self._lines],
            "total": None if self._prices is None else f"{self._total():.2f}",
            "currency": self._currency,
        }
        try:
            write_whole(self.path, (json.dumps(contents, indent=2) + "\n").encode())
        except InputError as error:
            raise CellError(Code.RECEIPT_UNWRITABLE, f"The receipt {error}.") from None


def _printable(text: str) -> str:
    """A name must neither forge a line nor command a terminal or a printer."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
