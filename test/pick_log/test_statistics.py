"""The A/B test against the paper's tables, SciPy, and seeded draws."""

import numpy as np
import pytest
from scipy import stats

from bin_picking.lab.experiments.log_trials import compare_alike
from bin_picking.pick_log.statistics import (
    attempts_needed,
    compare,
    compare_run,
    ljung_box,
    wilson_interval,
)


@pytest.mark.parametrize(
    ("counts", "z", "p", "intervals"),
    [
        # Table I prints 0.478 for 0.475: its own interval is not centred on 0.521.
        (((234, 449), (298, 469)), -3.50498, 0.00023, [[0.475, 0.567], [0.592, 0.679]]),
        (((896, 1137), (937, 1119)), -3.00056, 0.00135, [[0.764, 0.812], [0.816, 0.859]]),
    ],
)
def test_the_papers_tables(counts, z, p, intervals):
    found = compare(*counts)
    assert (round(found.z, 5), round(found.p, 5)) == (z, p)
    assert np.round(found.intervals, 3).tolist() == intervals
    assert (found.better, found.warnings) == (1, ())
    swapped = compare(*counts[::-1])
    assert (swapped.better, swapped.p) == (0, pytest.approx(1 - found.p))


def test_z_squared_is_pearsons_chi_squared():
    for table in np.random.default_rng(0).integers(1, 300, (30, 2, 2)):
        found = compare(*((won, won + lost) for won, lost in table))
        assert found.z**2 == pytest.approx(stats.chi2_contingency(table, False).statistic)


@pytest.mark.parametrize("counts", [(0, 1), (1, 1), (0, 40), (3, 7), (40, 40), (995, 1000)])
def test_rare_outcomes_get_wilsons_interval(counts):
    expected = tuple(stats.binomtest(*counts).proportion_ci(method="wilson"))
    assert wilson_interval(*counts) == pytest.approx(expected)
    assert compare(counts, counts).intervals[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "counts", [((0, 3), (3, 3)), ((50, 50), (50, 50)), ((0, 9), (0, 9)), ((30, 50), (35, 50))]
)
def test_too_few_picks_give_a_warning_and_no_verdict(counts):
    found = compare(*counts)
    assert found.better is None and 0 < found.p < 1
    assert found.warnings[0].startswith("Too few picks")


def test_enough_picks_that_show_nothing_give_no_warning():
    found = compare((4000, 5000), (4010, 5000))
    assert (found.better, found.warnings) == (None, ())


def test_the_picks_said_to_be_needed_find_the_gain_four_times_in_five():
    needed, rng = attempts_needed(0.7), np.random.default_rng(0)
    draws = rng.binomial(needed, [0.675, 0.725], (2000, 2))
    found = [compare((one, needed), (other, needed)).better == 1 for one, other in draws]
    assert np.mean(found) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("rate", "attempts"), [(0.521, 918), (0.9, 200)])
def test_a_policy_beats_itself_one_time_in_twenty(rate, attempts):
    found = compare_alike(rate, attempts, runs=2000, seed=1)
    assert found["significant"] == pytest.approx(0.05, abs=0.015)
    assert found["correlated"] == pytest.approx(0.05, abs=0.02)


def test_ljung_box_of_an_alternating_series():
    found = ljung_box([0, 1] * 10)  # At lag k, 20 - k products of ±1/4 over 20 squares of 1/4.
    assert found.coefficients == pytest.approx([-0.95, 0.9, -0.85, 0.8])
    assert found.q == pytest.approx(20 * 22 * (19 + 18 + 17 + 16) / 400)
    assert found.p == pytest.approx(stats.chi2.sf(found.q, 4))
    assert ljung_box([1] * 50) is None and ljung_box([0, 1, 0]) is None


def test_failures_in_streaks_are_noticed_but_a_better_policy_is_not_taken_for_them():
    rng = np.random.default_rng(0)
    streaks = np.repeat(rng.random(300) < 0.7, 2)
    assert "correlated" in compare_run(rng.random(600) < 0.5, streaks).warnings[-1]
    in_turn = np.arange(600) % 2 == 1
    found = compare_run(in_turn, rng.random(600) < np.where(in_turn, 0.9, 0.3))
    assert (found.better, found.warnings) == (1, ())
