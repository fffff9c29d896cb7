"""A price list: a CSV file with the columns code, name and price, as a spreadsheet saves it."""

import csv
import io
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.io.product_codes import is_valid
from bin_picking.io.settings import read_text

_COLUMNS = ("code", "name", "price")


@dataclass(frozen=True)
class Product:
    name: str
    price: Decimal


def read_prices(path: Path) -> dict[str, Product]:
    """By 13-digit code. Other columns are passed over."""
    text = read_text(path).lstrip()
    rows = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=max(",;\t", key=text.partition("\n")[0].count),
        skipinitialspace=True,
        strict=True,
    )
    products: dict[str, Product] = {}
    try:
        heads = [head.strip().lower() for head in next(rows, [])]
        if any(heads.count(column) != 1 for column in _COLUMNS):
            raise InputError("the first line must name the columns code, name and price, once each")
        for row in rows:
            if not "".join(row).strip():
                continue
            if len(row) != len(heads):
                raise InputError(f"{len(row)} fields, not {len(heads)}; quote any with a comma")
            code, name, price = (row[heads.index(column)].strip() for column in _COLUMNS)
            product = Product(name, _price(price))
            if products.setdefault(_code(code), product) != product:
                raise InputError(f"{code} is listed twice, differently; keep one")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}: {error}") from None
    return products


def _code(text: str) -> str:
    """A spreadsheet drops leading zeros, and the check digit shows whether that is all."""
    digits = re.sub(r"[\s-]", "", text)
    if not re.fullmatch("0?[0-9]{10,13}", digits):
        raise InputError(f"{text!r:.40} is not an EAN-13 or UPC-A code; save the column as text")
    if not is_valid(code := digits.zfill(13)[-13:]):
        raise InputError(f"the check digit of {digits} is wrong; look for a typing mistake")
    return code


def _price(text: str) -> Decimal:
    # Three digits after a comma or a point could be thousands, so they are refused.
    if not re.fullmatch("[0-9]{1,12}([.,][0-9]{1,2})?", text):
        raise InputError(f"{text!r:.40} is not a price; write it as 1234.50, with no currency")
    return Decimal(text.replace(",", "."))
