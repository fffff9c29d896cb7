"""EAN-13 codes: their check digit and their bars. UPC-A is EAN-13 with a leading 0."""

import re

import numpy as np

from bin_picking.geometry.poses import Array

MODULES = 95  # A module is the width of the narrowest bar.
DIGIT_STARTS = np.array([3 + 7 * slot + 5 * (slot >= 6) for slot in range(12)])
WEIGHTS = np.array([1, 3] * 6 + [1])  # A valid code's weighted sum is a multiple of ten.

_SET_A = "0001101 0011001 0010011 0111101 0100011 0110001 0101111 0111011 0110111 0001011"
_A = np.array([[int(module) for module in digit] for digit in _SET_A.split()])
# A symbol is a row here: set A's ten digits, then set B's. The right half prints them inverted.
SYMBOLS = np.vstack([_A, 1 - _A[:, ::-1]])
# The first digit has no bars of its own. It chooses the set of each of the next six.
_LEFT_SETS = "AAAAAA AABABB AABBAB AABBBA ABAABB ABBAAB ABBBAA ABABAB ABABBA ABBABA"
SETS = np.array([[int(name == "B") for name in row + "AAAAAA"] for row in _LEFT_SETS.split()])


def with_check_digit(twelve: str) -> str:
    return twelve + str(-(WEIGHTS[:12] @ [int(digit) for digit in twelve]) % 10)


def is_valid(code: str) -> bool:
    return bool(re.fullmatch("[0-9]{13}", code)) and with_check_digit(code[:12]) == code


def from_upc_e(code: str) -> str:
    """The 13 digits that a UPC-E's eight stand for. Its seventh says where zeros were left out."""
    body, rule = code[1:7], int(code[6])
    if rule <= 2:
        whole = f"{body[:2]}{rule}0000{body[2:5]}"
    elif rule <= 4:
        whole = f"{body[:rule]}00000{body[rule:5]}"
    else:
        whole = f"{body[:5]}0000{rule}"
    return f"0{code[0]}{whole}{code[7]}"


def symbols_of(code: str) -> Array:
    """The twelve rows of `SYMBOLS` that print a code."""
    return np.asarray(10 * SETS[int(code[0])] + [int(digit) for digit in code[1:]])


def bars_of(symbols: Array) -> Array:
    """For each module, 1 where it is dark."""
    left, right = SYMBOLS[symbols[:6]].ravel(), 1 - SYMBOLS[symbols[6:]].ravel()
    return np.concatenate([(1, 0, 1), left, (0, 1, 0, 1, 0), right, (1, 0, 1)])
