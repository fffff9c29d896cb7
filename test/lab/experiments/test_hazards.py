"""One seed of the hazards, through the real task."""

import numpy as np
import pytest

from bin_picking.lab.experiments.hazards import HAZARDS, encounter, longest_rise


@pytest.mark.parametrize(
    ("hazard", "ending"),
    [("hand", "obstructed"), ("camera-slid", "camera_moved"), ("camera-turned", "camera_moved")],
)
def test_the_arm_keeps_out_of_a_cell_that_is_not_as_its_file_says(hazard, ending):
    met = encounter(HAZARDS[hazard], seed=100)
    assert (met.ending, met.attempts, met.gripped) == (ending, 0, False)


def test_what_gives_no_reading_is_met_gently():
    assert encounter(HAZARDS["shiny-bar"], seed=100).newtons < 150


def test_a_rise_is_counted_from_the_limit_to_the_peak():
    assert longest_rise(np.array([0, 50, 45, 0, 41, 60, 90, 70, 50, 50, 10.0]), 40) == 3
    assert longest_rise(np.zeros(5), 40) == 0
