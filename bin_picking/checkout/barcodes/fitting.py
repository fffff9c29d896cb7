"""Which code explains a profile best, and by how much it beats every other.

The model is a row of bars with spread ink, blurred by a kernel of unknown shape, unevenly lit and
smoothly stretched. Fitting it and choosing the digits take turns. Nothing is thresholded, so bars
that blur has merged still count.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from bin_picking.checkout.barcodes.layout import JOINTS, Layout
from bin_picking.checkout.barcodes.product_codes import (
    DIGIT_STARTS,
    MODULES,
    SETS,
    SYMBOLS,
    WEIGHTS,
    bars_of,
    symbols_of,
)
from bin_picking.geometry.poses import Array

_PER_MODULE = 3
_GRID = np.arange(-3, MODULES + 3, 1 / _PER_MODULE) + 0.5 / _PER_MODULE  # In modules.
_FROM_EDGES = _GRID[:, None] - np.arange(MODULES + 1)
# The kernel is a sum of these Gaussians. Spread ink is a thin line along each edge.
_BLURS = np.array([-np.diff(ndtr(_FROM_EDGES / blur)) for blur in (0.3, 0.6, 1.0, 1.7)])
_SPREADS = np.array([np.exp(-0.5 * (_FROM_EDGES / blur) ** 2) for blur in (0.45, 0.9)])
_LIGHT = np.polynomial.legendre.legvander(2 * _GRID / MODULES - 1, 6)
_STRETCH = CubicSpline(JOINTS, np.eye(len(JOINTS)), bc_type="natural")
_STRETCH_AT_GRID = _STRETCH(_GRID)
_BENDS = np.diff(_STRETCH(np.linspace(JOINTS[0], JOINTS[-1], len(JOINTS))), 3, axis=0)
_STIFFNESS = 60.0
_ROUNDS = 4
_HOPELESS = 0.45  # A misfit from which no choice of digits recovers.
_POOR = 0.3  # With the best digits, valid or not.
_CLEAN = 0.18
# 1 and 7, and 2 and 8, differ by little but a shift of the bars, which the stretch can take up.
_TWINS = (np.array([0, 7, 8, 3, 4, 5, 6, 1, 2, 9]) + [[0], [10]]).ravel()
_SLOTS = DIGIT_STARTS[:, None] + np.arange(7)
_INNER_EDGES = np.abs(np.diff(SYMBOLS))
_SIGNS = np.repeat([1, -1], 6)[:, None, None]
# For each digit, the grid's points on it and within two modules of it, and the shapes there.
_NEAR = _PER_MODULE * (DIGIT_STARTS[:, None] + 1) + np.arange(11 * _PER_MODULE)
_NEAR_BLURS = _BLURS[:, _NEAR[0]][..., _SLOTS[0]]
_NEAR_SPREADS = _SPREADS[:, _NEAR[0]][..., _SLOTS[0, 1:]]
_SLIDE = np.hanning(11 * _PER_MODULE) ** 0.5

Choice: TypeAlias = tuple[str, bool]  # A code, and whether it runs backwards through the profile.


@dataclass(frozen=True)
class Reading:
    code: str
    first: float  # The samples at the code's two ends, in reading order.
    last: float
    misfit: float  # At the worst digit: the RMS error, as a share of the contrast there.
    margin: float  # The next best valid code's extra squared error, in modules' worth of noise.


def read_profile(profile: Array, layout: Layout) -> Reading | None:
    """None if the profile is nothing like a barcode."""
    fit = _Fit(profile, layout.joints, layout.symbols)
    for _ in range(_ROUNDS):
        if fit.misfit > _HOPELESS or (symbols := fit.better_digits()) is None:
            break
        if (other := _Fit(profile, fit.joints, symbols)).error >= fit.error:
            break
        fit = other
    if fit.misfit > _POOR or fit.misfits.max() > 1:
        return None
    fit = _untwinned(profile, fit)

    # A fit bends towards its own digits, so each rival gets a fit of its own.
    fits: dict[Choice, _Fit] = {}
    for _ in range(_ROUNDS):
        fresh = [choice for choice in _best_two(fit.costs()) if choice not in fits]
        if not fresh:
            break
        fits |= {choice: _Fit(profile, fit.joints, _as_seen(*choice)) for choice in fresh}
        fit = min(fits.values(), key=lambda each: each.error)
    ((code, backwards), fit), (_, rival), *_ = sorted(fits.items(), key=lambda each: each[1].error)

    # A smear or a glint is doubt about the very digits that it covers.
    squares = fit.residual**2
    disputed = squares[_NEAR[fit.symbols != rival.symbols]]
    noise = _PER_MODULE * max(squares.mean(), disputed.mean() if disputed.size else 0, 1e-9)
    first, last = _STRETCH([MODULES, 0] if backwards else [0, MODULES]) @ fit.joints
    return Reading(code, first, last, fit.misfits.max(), (rival.error - fit.error) / noise)


class _Fit:
    """The model of these symbols that comes closest to the profile."""

    def __init__(self, profile: Array, joints: Array, symbols: Array) -> None:
        self._profile, self.joints, self.symbols = profile, joints.copy(), symbols.copy()
        self._gain = np.ones(len(_GRID))
        self._adjust()

    @property
    def error(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def misfit(self) -> float:
        """The RMS error as a share of the contrast."""
        return float(np.sqrt(self.error / len(_GRID) / (self.seen.var() + 1e-9)))

    @property
    def misfits(self) -> Array:
        """The same for each digit."""
        squares = self.residual[_NEAR] ** 2
        return np.asarray(np.sqrt(squares.mean(axis=1) / (self.seen[_NEAR].var(axis=1) + 1e-9)))

    def _adjust(self) -> None:
        """Gauss-Newton steps on everything but the digits."""
        bars = bars_of(self.symbols)
        edges = np.abs(np.diff(bars, prepend=0, append=0))
        shapes = np.vstack([_BLURS @ bars, _SPREADS @ edges]).T
        self._fit_linear(shapes)
        for _ in range(3):
            ink = shapes @ self._weights
            module = (self.joints[-1] - self.joints[0]) / (JOINTS[-1] - JOINTS[0])
            slope = np.gradient(ink * self._gain, 1 / _PER_MODULE)
            design = np.hstack(
                [
                    -slope[:, None] * _STRETCH_AT_GRID,
                    ink[:, None] * _LIGHT[:, 1:],
                    shapes * self._gain[:, None],
                    _LIGHT,
                ]
            )
            # The worse the fit, the less it may bend.
            count, normal, pull = len(JOINTS), design.T @ design, design.T @ self.residual
            stiffness = _STIFFNESS * self.error / len(_GRID) * _BENDS.T @ _BENDS
            normal[:count, :count] += stiffness
            pull[:count] -= stiffness @ self.joints / module
            step = _solve(normal, pull)
            self.joints += module * np.clip(step[:count], -0.6, 0.6)
            brighter = _LIGHT[:, 1:] @ step[count : count + _LIGHT.shape[1] - 1]
            self._gain = np.clip(self._gain + brighter, 0.2, 3)
            self._fit_linear(shapes)

    def costs(self) -> Array:
        """(12, 20): how the error would change if one digit alone were another symbol."""
        blur = _NEAR_BLURS.T @ self._weights[: len(_BLURS)]
        spread = _NEAR_SPREADS.T @ self._weights[len(_BLURS) :]
        inks = (_SIGNS * (SYMBOLS @ blur) + _INNER_EDGES @ spread) * self._gain[_NEAR][:, None]
        changes = inks - inks[np.arange(12), self.symbols][:, None]
        residual = self.residual[_NEAR][:, None]
        left = residual - changes
        # Each symbol may slide to where it fits best, or else its twin would have the advantage.
        slope = np.gradient((self.seen[_NEAR][:, None] - left), axis=2) * _SLIDE
        regained = (left * slope).sum(axis=2) ** 2 / ((slope * slope).sum(axis=2) + 1e-9)
        costs = (left * left).sum(axis=2) - regained
        return np.asarray(costs - costs[np.arange(12), self.symbols][:, None])

    def better_digits(self) -> Array | None:
        """Valid or not. Blur couples neighbours, so of two that would change, the keener does."""
        costs = self.costs()
        gains = np.pad(-costs.min(axis=1), 1)
        changing = (gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:])
        return np.where(changing, costs.argmin(axis=1), self.symbols) if changing.any() else None

    def _fit_linear(self, shapes: Array) -> None:
        at = _STRETCH_AT_GRID @ self.joints
        self.seen = np.interp(at, np.arange(len(self._profile)), self._profile)
        design = np.hstack([shapes * self._gain[:, None], _LIGHT])
        weights = _solve(design.T @ design, design.T @ self.seen)
        self._weights, self.residual = weights[: shapes.shape[1]], self.seen - design @ weights


def _untwinned(profile: Array, fit: _Fit) -> _Fit:
    """Neighbouring twins can be wrong together, where no change of one alone would help."""
    if fit.misfits.max() < _CLEAN:
        return fit
    away = np.abs(np.arange(12) - fit.misfits.argmax())
    swaps = {tuple(np.where(away <= n, _TWINS[fit.symbols], fit.symbols)) for n in (0, 1, 2, 3)}
    others = [_Fit(profile, fit.joints, np.array(s)) for s in swaps - {tuple(fit.symbols)}]
    return min([fit, *others], key=lambda each: each.error)


def _solve(normal: Array, pull: Array) -> Array:
    return np.linalg.solve(normal + np.diag(1e-8 * normal.diagonal() + 1e-9), pull)


def _as_seen(code: str, backwards: bool) -> Array:
    """Read backwards, a symbol looks like the same digit of the other set."""
    return (symbols_of(code)[::-1] + 10) % 20 if backwards else symbols_of(code)


def _best_two(costs: Array) -> list[Choice]:
    """The two cheapest codes whose sets and check digit are valid."""
    either_way = np.array([costs, np.roll(costs[::-1], 10, axis=1)]).reshape(2, 12, 2, 10)
    digits = either_way[:, np.arange(12), SETS].reshape(20, 12, 10)  # By way and first digit.
    # For each of those twenty and each remainder of the weighted sum, the two cheapest so far.
    best = np.full((20, 10, 2), np.inf)
    best[np.arange(20), np.arange(20) % 10, 0] = 0
    choices = []
    for slot, weight in enumerate(WEIGHTS[1:]):
        before = (np.arange(10)[:, None] - weight * np.arange(10)) % 10
        options = (best[:, before] + digits[:, slot, None, :, None]).reshape(20, 10, 20)
        choices.append(options.argsort(axis=2)[..., :2])
        best = np.take_along_axis(options, choices[-1], axis=2)
    codes = []
    for winner in best[:, 0].ravel().argsort()[:2]:
        (start, rank), remainder, text = divmod(int(winner), 2), 0, ""
        for choice, weight in zip(choices[::-1], WEIGHTS[:0:-1], strict=True):
            digit, rank = divmod(int(choice[start, remainder, rank]), 2)
            remainder, text = (remainder - weight * digit) % 10, str(digit) + text
        codes.append((str(start % 10) + text, start >= 10))
    return codes
