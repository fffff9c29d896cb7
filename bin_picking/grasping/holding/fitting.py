"""Training the network, with JAX. A cell that only predicts does not need this."""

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
from bin_picking.grasping.holding.lessons import BULK, COMPANY, LOAD, SEAL, Lesson, X, Y, batches
from bin_picking.grasping.holding.network import OUTPUTS, QUANTILES, Weights, forward, shapes

LOSSES = ("seal", "company", "bulk", "centre", "load", "strain")
_IMPORTANCE = (2.0, 0.7, 0.3, 0.3, 1.5, 1.0)
_BATCH, _RATE, _DECAY = 8, 0.007, 0.03
_USUAL_WEIGHT = 200.0  # Of a crop's pixels together.


def fit(
    lessons: Sequence[Lesson],
    steps: int,
    seed: int,
    on_step: Callable[[int], None] = lambda step: None,
) -> Weights:
    rng = np.random.default_rng(seed)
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
        slopes = jax.grad(lambda w: _losses(w, *batch) @ jnp.array(_IMPORTANCE))(weights)
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state

    for step, batch in zip(range(steps), batches(lessons, _BATCH, rng), strict=False):
        weights, state = learn(weights, state, *batch)
        on_step(step + 1)
    return {name: np.asarray(values) for name, values in weights.items()}


def judge(weights: Weights, lessons: Sequence[Lesson], rounds: int = 10) -> dict[str, float]:
    """The mean of each of LOSSES, over the same crops at every call."""
    crops = batches(lessons, _BATCH, np.random.default_rng(0))
    losses = np.mean([_losses(weights, *next(crops)) for _ in range(rounds)], axis=0)
    return dict(zip(LOSSES, losses.tolist(), strict=True))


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
        (COMPANY, optax.sigmoid_binary_cross_entropy(said["company"], true[COMPANY])),
        (BULK, abs(said["bulk"] - true[BULK])),
        (X, jnp.sqrt((said["x"] - true[X]) ** 2 + (said["y"] - true[Y]) ** 2 + 1e-3)),
        (LOAD, pinball("load", true[LOAD])),
        (LOAD, pinball("strain", true[LOAD] + true[BULK])),
    )
    totals = [(loss * worth[..., column]).sum() for column, loss in losses]
    return jnp.stack(totals) / (_USUAL_WEIGHT * len(planes))
