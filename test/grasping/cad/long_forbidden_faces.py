"""A thousand simulated picks from a part with forbidden faces. Name this file to run it."""

import itertools
import math
from pathlib import Path

import numpy as np

from bin_picking.geometry.poses import invert, transform_points
from bin_picking.io.files.meshes import read_mesh
from bin_picking.io.resources import config_dir
from bin_picking.lab.quick_pick import QuickPicker
from bin_picking.pipeline import Pipeline
from bin_picking.settings.cad import CadConfig
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import fill_world
from bin_picking.sim.world import Role

CLAMP = str(config_dir() / "parts" / "clamp.step")
FROM_X = 0.005  # Of the clamp, all from here to its end at 0.022 is forbidden.


class Watcher(QuickPicker):
    """Keeps how far along a part a gripping finger has touched it."""

    furthest = -math.inf
    middle = read_mesh(Path(CLAMP)).bounds.mean(axis=0)

    def _watch(self, approaching):
        super()._watch(approaching)
        world, contacts = self.world, self.world.data.contact
        for pair, point, gap in zip(contacts.geom, contacts.pos, contacts.dist, strict=True):
            part = world.part_of_geom[pair].max()
            if world.hand.gripping and gap <= 0 and part >= 0 and Role.FINGER in world.roles[pair]:
                x = (transform_points(invert(world.part_pose(part)), point) + self.middle)[0]
                self.furthest = max(self.furthest, x)


def test_no_gripping_finger_touches_a_forbidden_face():
    cell, picks, touches, lifts = load_cell("six-axis"), 0, [], 0
    box = {"pose": {"xyz": (FROM_X + 0.02, 0, 0)}, "size": (0.04, 0.1, 0.1)}
    recipe = cell.recipe().model_copy(update={"cad": CadConfig(mesh=CLAMP, no_grip=[box])})
    cell = cell.model_copy(update={"recipes": {"clamp": recipe}})
    for seed in itertools.count(1000):
        if picks >= 1000:
            break
        picker, pipeline = Watcher(fill_world(cell, CLAMP, 12, seed, tuning=False)), Pipeline(cell)
        for _ in range(12):
            grasps = pipeline.find(picker.scan()).candidates.grasps
            others = np.random.default_rng(seed).permutation(grasps[1:12])[:3]
            for grasp in [*others, *grasps[:1]]:  # The first choice, and some that could stand in.
                picker.furthest = -math.inf
                verdict = (picker.pick if grasp is grasps[0] else picker.trial)(grasp)
                picks, lifts = picks + 1, lifts + verdict.success
                touches += [(seed, grasp.method, picker.furthest)] * bool(picker.furthest > FROM_X)
    print(f"{picks} picks, {lifts} lifted one part, and these touched a forbidden face: {touches}")
    assert not touches
