"""A price list: a CSV file with the columns code, name and price, as a spreadsheet saves it."""

import csv
import io
import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from bin_picking.checkout.barcodes.product_codes import from_upc_e, is_valid
from bin_picking.errors import InputError
from bin_picking.io.documents import read_text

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
            _check_row(row, heads.index("price"), separator)
            code, name, price = (row[heads.index(column)].strip() for column in _COLUMNS)
            product = Product(name, _price(price))
            if any(products.setdefault(one, product) != product for one in _codes(code)):
                raise InputError(f"{code} is listed twice, differently; keep one")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {top + rows.line_num}: {error}") from None
    return products


def _names_the_columns(line: str) -> bool:
    return {head.strip('" \r\n').lower() for head in re.split("[,;\t]", line)} >= set(_COLUMNS)


def _check_row(row: list[str], price: int, separator: str) -> None:
    """Two slips leave a row with the right number of fields, and a wrong price."""
    for field in row:
        if re.search(rf"[\r\n]\W*[0-9]{{7}}|{separator}.*[\r\n].*{separator}", field):
            raise InputError('a quote (") in an earlier line is not closed, and swallows this one')
    whole, cents = (*(field.strip() for field in row[price : price + 2]), "")[:2]
    if separator == "," and re.fullmatch("[0-9]+,[0-9]{1,2}", f"{whole},{cents}"):
        raise InputError(
            f"the price may be {whole},{cents} or {whole}; write it with a point, as "
            f"{whole}.{cents} or {whole}.00"
        )


def _codes(text: str) -> list[str]:
    """A spreadsheet drops leading zeros, and the check digit shows whether that is all.

    Eight digits are an EAN-8, a UPC-E, or by their check digit both.
    """
    digits = re.sub(r"[\s-]", "", text)
    if not re.fullmatch("[0-9]{7,8}|0?[0-9]{10,13}", digits):
        raise InputError(f"{text!r:.40} is not an EAN or UPC code; save the column as text")
    readings = [digits.zfill(13)[-13:]]
    if len(digits) <= 8 and digits.zfill(8)[0] in "01":
        readings.append(from_upc_e(digits.zfill(8)))
    if not (codes := [code for code in readings if is_valid(code)]):
        raise InputError(f"the check digit of {digits} is wrong; look for a typing mistake")
    return codes


def _price(text: str) -> Decimal:
    # Three digits after a comma or a point could be thousands, so they are refused.
    if not re.fullmatch("[0-9]{1,12}([.,][0-9]{1,2})?", text):
        raise InputError(f"{text!r:.40} is not a price; write it as 1234.50, with no currency")
    return Decimal(text.replace(",", "."))
