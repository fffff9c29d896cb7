from dataclasses import replace

import numpy as np
import pytest
from toy_cell import ToyCell

from bin_picking.errors import CellError
from bin_picking.geometry.poses import make_pose
from bin_picking.tasks.viewpoints import Viewpoints


class DoubtfulCell(ToyCell):
    """Each scan gives its grasps the next of `chances`. The view at x = 9 is out of reach."""

    def __init__(self, chances, **options):
        super().__init__({0.1: 0}, **options)
        self.chances, self.visited = list(chances), []

    def find(self, scan):
        scene, found = super().find(scan)
        chance = self.chances.pop(0)
        grasps = tuple(replace(grasp, probability=chance) for grasp in found.grasps)
        return scene, replace(found, grasps=grasps)

    def move_flange_to(self, pose):
        if pose[0, 3] == 9:
            raise CellError("out_of_reach", "")
        self.visited.append(pose[:3, 3].tolist())

    def views(self, first):
        return [make_pose((x, 0, 0)) for x in self.planned[first]]

    def pick_one(self, first=(9, 0), later=(9, 1), **options):
        self.planned = later, first
        views = Viewpoints(self, self, make_pose((0, 0.08, 0)), looks=3)
        return self.run(views=views, max_attempts=1, **options)


@pytest.mark.parametrize(
    ("chances", "looks", "scan_used"),
    [([0.9], 0, 1), ([0.2, 0.4, 0.9], 2, 3), ([0.1, 0.4, 0.2, 0.3], 3, 2)],
)
def test_it_looks_until_a_grasp_is_promising_or_takes_the_best_of_four(chances, looks, scan_used):
    cell = DoubtfulCell(chances)
    cell.pick_one()
    assert np.allclose(cell.visited, [(x, -0.08, 0) for x in (0, *[1] * looks, 0)])
    assert [attempt.scan_id for attempt in cell.attempts] == [scan_used]
    assert "home" not in cell.log


def test_with_no_view_in_reach_it_looks_from_home():
    cell = DoubtfulCell([0.2])
    assert cell.pick_one(first=[9], later=[9]).successes == 1
    assert cell.log[:3] == ["home", "capture", "pick"]


def test_a_dry_run_goes_to_no_view():
    cell = DoubtfulCell([0.2, 0.2])
    assert cell.pick_one(dry_run=True).reason.code == "dry_run"
    assert not cell.visited


def test_a_fault_on_the_way_to_a_view_ends_the_task():
    def abort(pose):
        raise CellError("controller_aborted", "")

    cell = DoubtfulCell([0.9])
    cell.move_flange_to = abort
    assert cell.pick_one().reason.code == "controller_aborted"
    assert not cell.tried
