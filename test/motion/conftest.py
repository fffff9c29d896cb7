"""Planners for each arm and back end. They are slow to start, so the tests share them."""

import pytest

from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.planner import World
from bin_picking.settings.cell import load_cell


@pytest.fixture(scope="session", params=["scara", "six-axis"])
def cell(request):
    return load_cell(request.param)


@pytest.fixture(
    scope="session", params=["embedded", pytest.param("moveit", marks=pytest.mark.moveit)]
)
def back_end(request):
    return request.param


@pytest.fixture(scope="session")
def _shared_planner(cell, back_end):
    planner = make_planner(ArmModel(cell.arm), back_end)
    yield planner
    planner.close()


@pytest.fixture
def planner(_shared_planner):
    _shared_planner.set_world(World())
    return _shared_planner
