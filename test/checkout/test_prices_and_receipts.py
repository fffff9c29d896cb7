import json
import os
from decimal import Decimal

import pytest

from bin_picking.checkout.prices import Product, read_prices
from bin_picking.checkout.receipts import Receipt
from bin_picking.errors import CellError, InputError

CODE, UPC = "4006381333931", "0036000291452"


def price_list(tmp_path, text, encoding="utf-8"):
    (tmp_path / "prices.csv").write_bytes(text.encode(encoding))
    return read_prices(tmp_path / "prices.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f'code,name,price\n{UPC},"Thé, vert",1.5\n', "utf-8"),
        (
            "May\r\n;;;\r\nPrice;Code;Name;Aisle\r\n1,50;36000291452;Thé, vert;7\r\n;;;\r\n",
            "utf-8-sig",
        ),
        ("code\tname\tprice\n0 36000 29145 2\tThé, vert\t1.50", "utf-16"),
    ],
)
def test_a_price_list_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert price_list(tmp_path, text, encoding) == {UPC: Product("Thé, vert", Decimal("1.50"))}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("4.00638E+12,Pen,1", "line 2: .* save the column as text"),
        ("4006381333932,Pen,1", "check digit"),
        (f"{CODE},Pen,-1", "not a price"),
        (f"{CODE},Pen,NaN", "not a price"),
        (f'{CODE},Pen,"1,250"', "not a price"),
        (f"{CODE},Pen,1,50", "4 fields"),
        (f"{CODE},Pen,1\n{CODE},Pen,2", "line 3: .* twice"),
        (f'{CODE},"Pen,1.49\n{UPC},Pizza 12",2.10', "line 3: a quote"),
        ("96385075,Gum,1", "check digit"),
    ],
)
def test_a_doubtful_row_is_refused_with_its_line(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        price_list(tmp_path, f"code,name,price\n{rows}\n")


def test_a_decimal_comma_is_not_taken_for_the_next_column(tmp_path):
    with pytest.raises(InputError, match="line 2: .* as 1.49"):
        price_list(tmp_path, f"code,name,price,note\n{CODE},Pen,1,49\n")
    assert price_list(tmp_path, f"code,name,price,aisle\n{CODE},Pen,1.00,49\n")[CODE].price == 1


@pytest.mark.parametrize(
    ("typed", "whole"),
    [
        ("96385074", "0000096385074"),
        ("04252614", "0042100005264"),
        ("4252614", "0042100005264"),
        ("01234531", "0012300000451"),
        ("01234543", "0012340000053"),
        ("01234565", "0012345000065"),
    ],
)
def test_short_codes_are_listed_under_their_thirteen_digits(tmp_path, typed, whole):
    assert whole in price_list(tmp_path, f"code,name,price\n{typed},Gum,0.50\n")


def test_only_bagged_items_are_charged_and_to_the_cent(tmp_path):
    receipt = Receipt(tmp_path, {CODE: Product("Pen", Decimal("0.10"))}, "EUR")
    for code in (CODE, CODE, CODE):
        receipt.add(code, "unconfirmed")
        receipt.confirm_last()
    receipt.add("", "set_aside")
    receipt.add(CODE, "unconfirmed")
    stored = json.loads(receipt.path.read_text())
    assert (stored["version"], stored["total"], stored["ending"]) == (1, "0.30", None)
    assert [item["state"] for item in stored["items"][2:]] == ["bagged", "set_aside", "unconfirmed"]
    for words in ("0.30 EUR", "not charged: 1", f"in the bag: {CODE}"):
        assert words in receipt.text()


def test_a_name_stays_text(tmp_path):
    name = '=1+1\x1b[2J\nTotal 0.00 {x} "'
    receipt = Receipt(tmp_path, {CODE: Product(name, Decimal(1))})
    receipt.add(CODE, "bagged")
    assert json.loads(receipt.path.read_text())["items"][0]["name"] == name
    assert len(receipt.text().splitlines()) == 2 and "\x1b" not in receipt.text()


def test_a_write_that_fails_leaves_the_last_whole_receipt(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    receipt = Receipt(tmp_path)
    receipt.add(CODE, "bagged")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CellError, match="No space") as raised:
        receipt.add(UPC, "unconfirmed")
    assert raised.value.code == "receipt_unwritable" and list(tmp_path.iterdir()) == [receipt.path]
    assert [item["code"] for item in json.loads(receipt.path.read_text())["items"]] == [CODE]
