"""Training the networks, with JAX. A cell that only predicts does not need this."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from bin_picking.geometry.poses import Array
from bin_picking.grasping.suction.network.inputs import MIDDLE_SCALE, TO_MIDDLE
from bin_picking.grasping.suction.network.unet import (
    BURDENS,
    OUTPUTS,
    QUANTILES,
    Weights,
    forward,
    trunk,
)
from bin_picking.grasping.suction.network.weights import BURDEN, HOLDING, SHAPES, shipped_weights
from bin_picking.lab.training.network_examples import (
    BULK,
    COMPANY,
    LOAD,
    SEAL,
    Lesson,
    X,
    Y,
    batches,
    burden_batches,
)

_BATCH, _DECAY = 8, 0.03
_USUAL_WEIGHT = 200.0  # Of a crop's pixels together.


@dataclass(frozen=True)
class _Course:
    batches: Callable[[Sequence[Lesson], int, Generator], Iterator[tuple[Array, ...]]]
    losses: Callable[..., Any]
    importance: dict[str, float]  # Of each loss, in their order.
    rate: float


def fit(
    net: str,
    lessons: Sequence[Lesson],
    steps: int,
    seed: int,
    on_step: Callable[[int], None] = lambda step: None,
) -> Weights:
    rng, course = np.random.default_rng(seed), _COURSES[net]
    importance = jnp.array([*course.importance.values()])
    weights, warming = _initial(net, rng), steps // 50 + 1
    rates = np.interp(
        np.arange(steps), (-1, warming, 0.3 * steps + warming, steps + 1), (0, 1, 1, 0)
    )
    optimiser = optax.contrib.muon(
        lambda step: course.rate * jnp.asarray(rates)[step], weight_decay=_DECAY
    )
    state = optimiser.init(weights)

    @jax.jit
    def learn(weights: Weights, state: Any, *batch: Array) -> tuple[Weights, Any]:
        slopes = jax.grad(lambda w: course.losses(w, *batch) @ importance)(weights)
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state

    for step, batch in zip(range(steps), course.batches(lessons, _BATCH, rng), strict=False):
        weights, state = learn(weights, state, *batch)
        on_step(step + 1)
    return {name: np.asarray(values) for name, values in weights.items()}


def judge(
    net: str, weights: Weights, lessons: Sequence[Lesson], rounds: int = 10
) -> dict[str, float]:
    """The mean of each loss, over the same crops at every call."""
    course = _COURSES[net]
    crops = course.batches(lessons, _BATCH, np.random.default_rng(0))
    losses = np.mean([course.losses(weights, *next(crops)) for _ in range(rounds)], axis=0)
    return dict(zip(course.importance, losses.tolist(), strict=True))


def _initial(net: str, rng: Generator) -> Weights:
    """Every block begins by passing on what it is given."""
    weights = {}
    for name, (rows, columns) in SHAPES[net].items():
        spread = 0.0 if name.endswith(("b", "out")) else math.sqrt(1.5 / rows)
        weights[name] = rng.normal(0, spread, (rows, columns)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(columns, np.float32)
    if net == BURDEN:  # The cup's net already tells the parts of a pile apart.
        weights |= {k: v for k, v in shipped_weights(HOLDING).items() if not k.startswith("out")}
    return weights


def _convolve(images: Any, matrix: Any) -> Any:
    kernel = matrix.reshape(3, 3, images.shape[-1], -1)
    order = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(images, kernel, (1, 1), "SAME", dimension_numbers=order)


run = partial(forward, xp=jnp, convolve=_convolve)


@jax.jit
def _holding_losses(weights: Weights, planes: Array, truth: Array, worth: Array) -> Any:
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


@jax.jit
def _burden_losses(weights: Weights, planes: Array, truth: Array, worth: Array) -> Any:
    odds, offsets = jnp.split(trunk(weights, planes, jnp, _convolve), [len(BURDENS)], axis=-1)
    is_over = (truth[..., :1] >= jnp.array([*BURDENS.values()])).astype(jnp.float32)
    astray = offsets + MIDDLE_SCALE * planes[..., TO_MIDDLE] - truth[..., 1:]
    losses = (
        optax.sigmoid_binary_cross_entropy(odds, is_over).mean(axis=-1),
        jnp.sqrt((astray**2).sum(axis=-1) + 1e-3),
    )
    return jnp.stack([(loss * worth).sum() for loss in losses]) / (_USUAL_WEIGHT * len(planes))


_COURSES = {
    HOLDING: _Course(
        batches,
        _holding_losses,
        {"seal": 2.0, "company": 0.7, "bulk": 0.3, "centre": 0.3, "load": 1.5, "strain": 1.0},
        0.007,
    ),
    BURDEN: _Course(burden_batches, _burden_losses, {"burden": 3.0, "centre": 0.4}, 0.005),
}
