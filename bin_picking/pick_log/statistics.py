"""Whether one policy succeeds more often than another (Ellekilde et al. 2012, section V)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri

LEVEL = 0.05
POWER = 0.8
WORTHWHILE_GAIN = 0.05  # The smaller of the paper's two gains; "too few picks" is judged by it.
LAGS = 10
_Z95 = float(ndtri(1 - LEVEL / 2))


class Counts(NamedTuple):
    successes: int
    attempts: int

    @property
    def rate(self) -> float:
        """Equation 1."""
        return self.successes / self.attempts


@dataclass(frozen=True)
class Autocorrelation:
    """The Ljung-Box test. A small `p` says that a pick's outcome depends on those before it."""

    coefficients: tuple[float, ...]  # From lag 1.
    q: float
    p: float

    @property
    def matters(self) -> bool:
        """A long run proves even a correlation that is too weak to move an interval."""
        return self.p < LEVEL and sum(map(abs, self.coefficients)) >= 0.05


@dataclass(frozen=True)
class Comparison:
    """Each pair has the baseline first. `z` is negative, and `p` small, if the second is better."""

    counts: tuple[Counts, Counts]
    rates: tuple[float, float]
    intervals: tuple[tuple[float, float], tuple[float, float]]
    z: float
    p: float
    better: int | None  # The policy that is better at the one-sided 5% level: 0, 1 or neither.
    autocorrelation: Autocorrelation | None  # Counts alone do not show it.
    warnings: tuple[str, ...]

    def verdict(self, names: tuple[str, str]) -> str:
        if self.better is None:
            return "Neither policy is shown to be better."
        points = 100 * abs(self.rates[1] - self.rates[0])
        return f"{names[self.better]} succeeds more often, by {points:.1f} points."

    @property
    def independence(self) -> str:
        if not (test := self.autocorrelation):
            return "Autocorrelation was not checked: that takes a log of 20 or more mixed outcomes."
        finding = "The outcomes are correlated" if test.matters else "No autocorrelation of note"
        return (
            f"{finding}: Ljung-Box {p_in_words(test.p)} over {len(test.coefficients)} lags, "
            f"r = {test.coefficients[0]:.3f} at lag 1."
        )


def wilson_interval(successes: int, attempts: int) -> tuple[float, float]:
    """The 95% score interval of a rate, which also holds for few attempts and near 0 and 1."""
    pseudo = _Z95**2
    centre = (successes + pseudo / 2) / (attempts + pseudo)
    spread = math.sqrt(successes * (attempts - successes) / attempts + pseudo / 4)
    half = _Z95 * spread / (attempts + pseudo)
    return centre - half if successes else 0.0, centre + half if successes < attempts else 1.0


def interval(counts: Counts) -> tuple[float, float]:
    """The paper's 95% interval, P ± 1.96 √(P (1 − P) / N).

    With under ten successes or ten failures that is far too narrow, so Wilson's takes its place.
    """
    if min(counts.successes, counts.attempts - counts.successes) < 10:
        return wilson_interval(*counts)
    half = _Z95 * math.sqrt(counts.rate * (1 - counts.rate) / counts.attempts)
    return counts.rate - half, counts.rate + half


def compare(
    baseline: tuple[int, int],
    challenger: tuple[int, int],
    autocorrelation: Autocorrelation | None = None,
) -> Comparison:
    """Equation 4's one-sided test, on two (successes, attempts) with at least one attempt each."""
    first, second = (Counts(int(won), int(tried)) for won, tried in (baseline, challenger))
    pooled = (first.successes + second.successes) / (first.attempts + second.attempts)
    error = math.sqrt(pooled * (1 - pooled) * (1 / first.attempts + 1 / second.attempts))
    z = (first.rate - second.rate) / error if error else 0.0
    p = float(ndtr(z))

    fewest = min(first.attempts, second.attempts)
    is_normal = fewest * min(pooled, 1 - pooled) >= 5
    better = int(z < 0) if is_normal and min(p, 1 - p) < LEVEL else None
    warnings = []
    if not is_normal:
        rare = "failures" if pooled > 0.5 else "successes"
        warnings.append(
            f"Too few picks to tell: the z test needs about five {rare} from each policy."
        )
    elif better is None and fewest < (needed := attempts_needed(pooled)):
        warnings.append(
            f"Too few picks to tell: finding a gain of {100 * WORTHWHILE_GAIN:.0f} points takes "
            f"about {needed:,} picks of each policy."
        )
    if autocorrelation and autocorrelation.matters:
        warnings.append(
            "Successive outcomes are correlated, and the intervals and p assume that they are not. "
            "Look for a drift, or for one part that fails again and again."
        )
    return Comparison(
        (first, second),
        (first.rate, second.rate),
        (interval(first), interval(second)),
        z,
        p,
        better,
        autocorrelation,
        tuple(warnings),
    )


def compare_run(by_challenger: ArrayLike, succeeded: ArrayLike) -> Comparison:
    """Compare from an interleaved run: two booleans an attempt, in order. Both must have picked."""
    second, outcomes = np.asarray(by_challenger, bool), np.asarray(succeeded, bool)
    baseline, challenger = (Counts(outcomes[own].sum(), own.sum()) for own in (~second, second))
    # Without each policy's own rate, what is left is independent if the picks are.
    residuals = outcomes - np.where(second, challenger.rate, baseline.rate)
    return compare(baseline, challenger, ljung_box(residuals))


def ljung_box(series: ArrayLike) -> Autocorrelation | None:
    """None if the series is too short, or does not vary."""
    values = np.asarray(series, float)
    count = len(values)
    if count < 20 or not np.ptp(values):
        return None
    values = values - values.mean()
    lags = np.arange(1, min(LAGS, count // 5) + 1)
    coefficients = np.array([values[lag:] @ values[:-lag] for lag in lags]) / (values @ values)
    q = count * (count + 2) * float(np.sum(coefficients**2 / (count - lags)))
    return Autocorrelation(tuple(coefficients.tolist()), q, float(chdtrc(len(lags), q)))


def attempts_needed(rate: float, gain: float = WORTHWHILE_GAIN) -> int:
    """Of each policy, for the test to find `gain` four times in five when they average `rate`."""
    return math.ceil(2 * rate * (1 - rate) * (float(ndtri(1 - LEVEL) + ndtri(POWER)) / gain) ** 2)


def p_in_words(p: float) -> str:
    return f"p = {p:.3g}" if p >= 1e-12 else "p < 1e-12"
