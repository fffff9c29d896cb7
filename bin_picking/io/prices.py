"""A price list: a CSV file with the columns code, name and price, as a spreadsheet saves it."""

import csv
import io
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.io.documents import read_text
from bin_picking.io.product_codes import is_valid

_COLUMNS = ("code", "name", "price")


@dataclass(frozen=True)
class Product:
    name: str
    price: Decimal


def read_prices(path: Path) -> dict[str, Product]:
    """By 13-digit code. Other columns, and a title above the columns' names, are passed over."""
    lines = io.StringIO(read_text(path), newline="").readlines()
    top = next((n for n, line in enumerate(lines) if _names_the_columns(line)), None)
    if top is None:
        raise InputError(f"{path}: no line names the columns code, name and price; add one")
    separator = max(",;\t", key=lines[top].count)
    rows = csv.reader(lines[top:], delimiter=separator, skipinitialspace=True, strict=True)
    products: dict[str, Product] = {}
    try:
        heads = [head.strip().lower() for head in next(rows)]
        if any(heads.count(column) != 1 for column in _COLUMNS):
            raise InputError("the columns code, name and price must each come once")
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
        raise InputError(f"{path}, line {top + rows.line_num}: {error}") from None
    return products


def _names_the_columns(line: str) -> bool:
    return {head.strip('" \r\n').lower() for head in re.split("[,;\t]", line)} >= set(_COLUMNS)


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
