"""Training the cup's network, with JAX. A cell that only predicts does not need this."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.suction.network.unet import (
    OUTPUTS,
    QUANTILES,
    Weights,
    forward,
    shapes,
)
from bin_picking.lab.training.network_examples import (
    BULK,
    DOUBLE_PICK,
    LOAD,
    SEAL,
    Example,
    X,
    Y,
    batches,
)

_BATCH, _DECAY = 8, 0.03
_USUAL_WEIGHT = 200.0  # Of a crop's pixels together.
_IMPORTANCE = {
    "seal": 2.0,
    "double_pick": 0.7,
    "bulk": 0.3,
    "centre": 0.3,
    "load": 1.5,
    "strain": 1.0,
}
_RATE = 0.007


def fit(
    examples: Sequence[Example],
    steps: int,
    seed: int,
    on_step: Callable[[int], None] = lambda step: None,
) -> Weights:
    rng = np.random.default_rng(seed)
    importance = jnp.array([*_IMPORTANCE.values()])
    weights, warming = _initial(rng), steps // 50 + 1
    rates = np.interp(
        np.arange(steps), (-1, warming, 0.3 * steps + warming, steps + 1), (0, 1, 1, 0)
    )
    optimiser = optax.contrib.muon(
        lambda step: _RATE * jnp.asarray(rates)[step], weight_decay=_DECAY
    )
    state = optimiser.init(weights)

    @jax.jit
    def learn(weights: Weights, state: Any, *batch: Array) -> tuple[Weights, Any]:
        slopes = jax.grad(lambda w: _losses(w, *batch) @ importance)(weights)
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state

    for step, batch in zip(range(steps), batches(examples, _BATCH, rng), strict=False):
        weights, state = learn(weights, state, *batch)
        on_step(step + 1)
    return {name: np.asarray(values) for name, values in weights.items()}


def judge(weights: Weights, examples: Sequence[Example], rounds: int = 10) -> dict[str, float]:
    """The mean of each loss, over the same crops at every call."""
    crops = batches(examples, _BATCH, np.random.default_rng(0))
    losses = np.mean([_losses(weights, *next(crops)) for _ in range(rounds)], axis=0)
    return dict(zip(_IMPORTANCE, losses.tolist(), strict=True))


def _initial(rng: Generator) -> Weights:
    """Every block begins by passing on what it is given."""
    weights = {}
    for name, (rows, columns) in shapes().items():
        spread = 0.0 if name.endswith(("b", "out")) else math.sqrt(1.5 / rows)
        weights[name] = rng.normal(0, spread, (rows, columns)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(columns, np.float32)
    return weights


def _convolve(images: Any, matrix: Any) -> Any:
    kernel = matrix.reshape(3, 3, images.shape[-1], -1)
    order = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(images, kernel, (1, 1), "SAME", dimension_numbers=order)


run = partial(forward, xp=jnp, convolve=_convolve)


@jax.jit
def _losses(weights: Weights, planes: Array, truth: Array, worth: Array) -> Any:
    said = dict(zip(OUTPUTS, jnp.moveaxis(run(weights, planes), -1, 0), strict=True))
    true = jnp.moveaxis(truth, -1, 0)

    def pinball(name: str, value: Any) -> Any:
        errors = value - said[name], value - said[f"high_{name}"]
        return sum(jnp.maximum(q * e, (q - 1) * e) for q, e in zip(QUANTILES, errors, strict=True))

    losses = (
        (SEAL, optax.sigmoid_binary_cross_entropy(said["seal"], true[SEAL])),
        (DOUBLE_PICK, optax.sigmoid_binary_cross_entropy(said["double_pick"], true[DOUBLE_PICK])),
        (BULK, abs(said["bulk"] - true[BULK])),
        (X, jnp.sqrt((said["x"] - true[X]) ** 2 + (said["y"] - true[Y]) ** 2 + 1e-3)),
        (LOAD, pinball("load", true[LOAD])),
        (LOAD, pinball("strain", true[LOAD] + true[BULK])),
    )
    totals = [(loss * worth[..., column]).sum() for column, loss in losses]
    return jnp.stack(totals) / (_USUAL_WEIGHT * len(planes))
