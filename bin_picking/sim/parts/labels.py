"""Printed barcode labels, and poor photographs of them."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.random import Generator

from bin_picking.checkout.barcodes.product_codes import (
    DIGIT_STARTS,
    MODULES,
    bars_of,
    symbols_of,
    with_check_digit,
)
from bin_picking.geometry.poses import Array

DOTS = 6  # To a module.
LABEL = (117, 62)  # Modules across and along the bars, with the quiet zones and the digits.
_QUIET, _TOP, _BARS = 11, 3, 46
_INK, _PAPER = 25, 240


def draw_code(rng: Generator) -> str:
    """UPC-A or EAN-13, with equal odds."""
    first = 0 if rng.random() < 0.5 else rng.integers(1, 10)
    return with_check_digit("".join(map(str, [first, *rng.integers(0, 10, 11)])))


@lru_cache(maxsize=32)
def print_label(code: str) -> Array:
    """8-bit grey. A code that begins with 0 is set as UPC-A, with its outer digits outside."""
    is_upc = code[0] == "0"
    long = np.ones(MODULES, bool)
    inside = slice(1, 11) if is_upc else slice(0, 12)
    long[DIGIT_STARTS[inside, None] + np.arange(7)] = False
    dark = np.zeros(LABEL[::-1], bool)
    bars = bars_of(symbols_of(code)) > 0
    dark[_TOP : _TOP + _BARS, _QUIET:-_QUIET] = bars
    dark[_TOP + _BARS : _TOP + _BARS + 5, _QUIET:-_QUIET] = bars & long
    label = np.where(dark, _INK, _PAPER).astype(np.uint8).repeat(DOTS, 0).repeat(DOTS, 1)

    digits = [*zip(code[1:][inside], DIGIT_STARTS[inside], strict=True), (code[int(is_upc)], -9)]
    for digit, module in digits + [(code[-1], MODULES + 3)] * is_upc:
        corner = int(_QUIET + module) * DOTS + 4, (_TOP + _BARS + 10) * DOTS
        cv2.putText(label, digit, corner, cv2.FONT_HERSHEY_SIMPLEX, 1.7, (_INK,), 4, cv2.LINE_AA)
    return label


def photograph(
    label: Array,
    rng: Generator,
    *,
    pixels: float = 3.0,
    blur: float = 0.3,
    shake: float = 0.0,
    slant: float = 0.0,
    wrap: float = 0.0,
    light: float = 1.0,
    shadow: float = 0.0,
    glare: float = 0.0,
    noise: float = 2.0,
) -> Array:
    """A grey JPEG's pixels: the label at any angle, among lettering.

    `pixels` is a module's width. `blur` (a standard deviation) and `shake` (a streak's length) are
    in modules. `slant` is the angle from square-on, and `wrap` the angle that the label spans round
    a can. `light` scales the exposure; `shadow` and `glare` run from 0 to 1.
    """
    side, fine = round(170 * pixels), max(1, round(4 / pixels))
    dots = side * fine
    y, x = (np.indices((dots, dots), np.float32) / dots - 0.5) * 170  # In modules.
    u, v = _turned(x, y, rng.uniform(0, np.pi))
    depth = 1 - u * np.float32(np.tan(slant) / 300)
    u, v = _turned(u / np.float32(np.cos(slant)) / depth, v / depth, rng.uniform(0, 2 * np.pi))
    if wrap:
        radius = np.float32(LABEL[0] / wrap)
        u = radius * np.arcsin(np.clip(u / radius, -1, 1))
        v = v + u * u / radius * np.float32(rng.uniform(-0.2, 0.2))

    pack = np.full((240 * DOTS, 240 * DOTS), rng.integers(60, 230), np.uint8)
    for row in range(60, len(pack), 100):
        words = "".join(rng.choice(list("Illinois milk 1101 NET WT"), 50))
        cv2.putText(pack, words, (0, row), cv2.FONT_HERSHEY_SIMPLEX, 2.2, (30,), 5)
    top, left = (np.array(pack.shape) - label.shape) // 2
    pack[top : top + label.shape[0], left : left + label.shape[1]] = label
    dots_at = (np.dstack([u, v]) + 120) * DOTS
    scene = cv2.remap(cv2.blur(pack, (2, 2)), dots_at, None, cv2.INTER_LINEAR) / np.float32(255)

    edge = _turned(x, y, rng.uniform(0, 2 * np.pi))[0] - rng.uniform(-30, 30)
    scene = scene**2.2 * (1 - shadow / (1 + np.exp(-edge / rng.uniform(3, 25))))
    along, aside = _turned(
        x - rng.uniform(-40, 40), y - rng.uniform(-20, 20), rng.uniform(0, np.pi)
    )
    scene += glare * np.exp(-((along / 40) ** 2) - (aside / 7) ** 2)
    scene = cv2.GaussianBlur(scene, (0, 0), blur * pixels * fine)
    if (streak := round(shake * pixels * fine)) > 1:
        scene = cv2.blur(scene, (streak, 1))
    scene = cv2.resize(scene, (side, side), interpolation=cv2.INTER_AREA)
    exposed = 255 * light * scene ** (1 / 2.2) + rng.normal(0, noise, scene.shape)
    quality = (cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 95)))
    _, jpeg = cv2.imencode(".jpg", exposed.clip(0, 255).astype(np.uint8), quality)
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))


def _turned(x: Array, y: Array, angle: float) -> tuple[Array, Array]:
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    return cos * x + sin * y, cos * y - sin * x
