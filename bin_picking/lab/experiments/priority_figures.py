"""What a run of the four steps shows."""

from typing import Any

import numpy as np
from scipy.stats import binom

from bin_picking.lab.experiments.platforms import by_stability
from bin_picking.lab.experiments.priorities import Design, Record
from bin_picking.lab.experiments.rule_replay import (
    BATCH,
    RULES,
    learning_curve,
    success_rate,
)
from bin_picking.pick_log.statistics import compare, compare_run

_LEVEL = 0.01
_REPLAYS = 3


def figures_of(record: Record, design: Design) -> dict[str, Any]:
    """`test` is None if one policy was never drawn. `replay` needs two bins to be tabled."""
    first, learned = record.outcomes.T
    gained, lost = int((learned & ~first).sum()), int((first & ~learned).sum())
    figures = {
        "extents": record.extents,
        "grasps": len(record.first),
        "learning": [sum(record.learning), len(record.learning)],
        "unstable_bins": len(record.unstable),
        "test": None,
        "paired": {
            "rates": record.outcomes.mean(axis=0).tolist(),
            "only_first": lost,
            "only_learned": gained,
            "p": float(binom.cdf(lost, lost + gained, 0.5)),  # The one-sided sign test.
        },
        "replay": {},
    }
    if record.by_learned.any() and not record.by_learned.all():
        test = compare_run(record.by_learned, np.where(record.by_learned, learned, first))
        figures["test"] = {key: getattr(test, key) for key in ("counts", "intervals", "z", "p")} | {
            "autocorrelation_p": test.autocorrelation and test.autocorrelation.p
        }
    if len({situation.bin_number for situation in record.situations}) > 1:
        starts = ("first", "stability", "unranked")
        figures["replay"] = {start: _replay(record, design, start) for start in starts}
    return figures


def _replay(record: Record, design: Design, start: str) -> dict[str, Any]:
    """A rule's `needed` is the attempts after which an A/B run always expects p < 0.01."""
    rng, batches = np.random.default_rng(design.seed), max(design.learn // BATCH, 1)
    first, ties = record.first, record.ties
    if start == "unranked":
        first, ties = first.with_first_priorities(np.full(len(first), 0.5)), "random"
    elif start == "stability":
        first = by_stability(first)
    before = success_rate(record.situations, first.priorities, ties)
    each, rules = max(design.test // 2, 1), {}
    for rule in RULES:
        runs = [
            learning_curve(first, record.situations, rule, ties, batches, rng)
            for _ in range(_REPLAYS)
        ]
        curve = np.mean([curve for curve, _ in runs], axis=0).tolist()
        tests = [
            compare((round(before * each), each), (round(rate * each), each)) for rate in curve
        ]
        short = max((k for k, test in enumerate(tests, 1) if test.p >= _LEVEL), default=0)
        rules[rule] = {
            "curve": {BATCH * k: rate for k, rate in enumerate(curve, 1)},
            "while_learning": float(np.mean([rate for _, rate in runs])),
            "needed": BATCH * (short + 1) if short < batches else None,
        }
    return {"before": before, "rules": rules}
