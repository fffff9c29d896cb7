"""The network: a U-Net of 3×3 convolutions, written once for NumPy and for JAX."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from bin_picking.geometry.poses import Array
from bin_picking.grasping.suction.network.convolution import convolve
from bin_picking.grasping.suction.network.inputs import MIDDLE_SCALE, PLANES, TO_MIDDLE

Weights: TypeAlias = Mapping[str, Array]

# Log-odds; the logarithm of the part's volume, in the cup's radii; the way to its centre of mass;
# and the logarithms of the load, in the part's weights, and of the load times the volume.
OUTPUTS = ("seal", "double_pick", "bulk", "x", "y", "load", "high_load", "strain", "high_strain")
QUANTILES = 0.5, 0.85  # Of an estimate, and of a high one.
_WIDTHS = 48, 64, 96
_USUAL_BULK = 4.0
_BIAS = 0.2  # So that the biases learn more slowly than the matrices.


def shapes() -> dict[str, tuple[int, int]]:
    """Of each layer's matrix. It has a row for every channel of each pixel that it reads."""
    layers = {"in": (9 * 4 * PLANES, _WIDTHS[0]), "out": (_WIDTHS[0], 4 * len(OUTPUTS))}
    for level, width in enumerate(_WIDTHS):
        for name in ("falling", "rising"):
            layers |= {f"{name}{level}{half}": (9 * width, width) for half in "ab"}
        if level:
            layers[f"down{level}"] = (4 * _WIDTHS[level - 1], width)
            layers[f"up{level}"] = (width, 4 * _WIDTHS[level - 1])
    return layers


def forward(
    weights: Weights, planes: Array, xp: Any = np, convolve: Callable[..., Array] = convolve
) -> Array:
    """From (images, rows, columns, PLANES) to (images, rows, columns, OUTPUTS)."""
    raw = xp.split(_trunk(weights, planes, xp, convolve), len(OUTPUTS), axis=-1)
    seal, double_pick, bulk, right, down, load, more_load, strain, more_strain = raw
    to_middle = MIDDLE_SCALE * planes[..., TO_MIDDLE]
    right, down = right + to_middle[..., :1], down + to_middle[..., 1:]
    # A part that lies free is a load of one weight, and of one more for each radius of lever.
    load = load + xp.log1p(xp.sqrt(right**2 + down**2 + 0.01))
    bulk = bulk + _USUAL_BULK
    strain = strain + load + bulk
    loads = load, load + more_load, strain, strain + more_strain
    return xp.concatenate([seal, double_pick, bulk, right, down, *loads], axis=-1)


def _trunk(weights: Weights, planes: Array, xp: Any, convolve: Callable[..., Array]) -> Array:
    def layer(name: str, x: Array) -> Array:
        matrix = weights[name]
        product = x @ matrix if len(matrix) == x.shape[-1] else convolve(x, matrix)
        product += _BIAS * weights[f"{name}_bias"]
        return product

    def block(name: str, x: Array) -> Array:
        return x + layer(f"{name}b", xp.maximum(layer(f"{name}a", xp.maximum(x, 0)), 0))

    levels = [block("falling0", layer("in", _folded(planes)))]
    for level in range(1, len(_WIDTHS)):
        levels.append(block(f"falling{level}", layer(f"down{level}", _folded(levels[-1]))))
    x = levels.pop()
    for level in range(len(_WIDTHS) - 1, 0, -1):
        x = levels.pop() + _unfolded(layer(f"up{level}", block(f"rising{level}", x)))
    return _unfolded(layer("out", block("rising0", x)))


def _folded(x: Array) -> Array:
    """Half as many rows and columns, with four times the channels."""
    count, rows, columns, _ = x.shape
    blocks = x.reshape(count, rows // 2, 2, columns // 2, 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, rows // 2, columns // 2, -1)


def _unfolded(x: Array) -> Array:
    count, rows, columns, _ = x.shape
    blocks = x.reshape(count, rows, columns, 2, 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, 2 * rows, 2 * columns, -1)
