"""The executor in MuJoCo, among things that its scan and its cell file do not show."""

from contextlib import closing

import numpy as np
import pytest
from motion_scenes import edited, grasp_at, pile_in
from scripted import lying

from bin_picking.errors import CellError
from bin_picking.geometry.poses import make_pose, turn_about_z
from bin_picking.geometry.solids import Box
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.pushing.pushes import Push
from bin_picking.motion.execution.continuous import ContinuousExecutor
from bin_picking.motion.execution.rehearsal import Rehearsal
from bin_picking.settings.cell import load_cell
from bin_picking.sim.cell import SimulatedCell
from bin_picking.sim.parts.library import draw_parts, seeded
from bin_picking.sim.physics import mass_and_centre
from bin_picking.sim.world import World

CELL = load_cell("scara")
BIN = CELL.bins["main"].nominal()
SCENE = pile_in(BIN, 0.001)
(BLOCK,) = draw_parts("block", 1, seeded(2, True), True)
LENGTH, WIDTH, HEIGHT = BLOCK.extents


def simulated(config=CELL, unseen=None, poses=()):
    obstacles = [Box("unseen", make_pose(unseen[0]), unseen[1])] if unseen else []
    gripper, bins = load_gripper(config.recipe().gripper), {"main": config.bins["main"].nominal()}
    cell = SimulatedCell(World(config, gripper, bins, [BLOCK] * len(poses), poses, obstacles))
    cell.wait(0.3)
    return cell


def executor(cell, config=CELL):
    return closing(ContinuousExecutor(config, cell.arm, cell.hand))


def test_the_sensor_reads_the_weight_of_what_is_held():
    cell = simulated(poses=[lying(HEIGHT / 2)])

    def mean():
        cell.wait(0.1)
        return np.mean([cell.arm.force() for _ in range(4000)], axis=0)

    empty = mean()
    with executor(cell) as arm:
        assert arm.pick(SCENE, grasp_at(opening=WIDTH + 0.008, z=0.008)).code == "ok"
    weight = 9.81 * mass_and_centre(BLOCK)[0]
    assert np.linalg.norm(mean() - empty) == pytest.approx(weight, abs=0.01)


@pytest.mark.parametrize("job", ["pick", "transfer"])
def test_a_descent_stops_at_what_it_could_not_see_and_goes_back(job):
    cell = simulated(unseen=((0.42, 0.0, 0.085), (0.06, 0.2, 0.02)))
    lowest = [np.inf]
    cell.watchers.append(lambda: lowest.append(cell.world.base_T_flange[2, 3]))
    with executor(cell) as arm:
        arguments = (SCENE, grasp_at(), *[lambda: None] * (job == "transfer"))
        assert getattr(arm, job)(*arguments).code == "contact"
        touching = 0.095 + arm.tooling.flange_T_grasp[2, 3]
    assert touching - min(lowest) < 0.025  # It had 85 mm to go.
    np.testing.assert_allclose(cell.arm.positions(), CELL.arm.home, atol=2e-3)


def test_a_push_ends_when_it_jams_and_needs_a_wrench():
    cell = simulated(unseen=((0.44, 0.0, 0.016), (0.01, 0.06, 0.02)))
    push, forces = Push(grasp_at().base_T_grasp, np.array([0.03, 0.0, 0.0])), []
    cell.watchers.append(lambda: forces.append(cell.force))
    with executor(cell) as arm:
        assert arm.push(SCENE, push).code == "contact"
        assert 40 < max(forces) < 150 and forces[-1] < 5
        cell.arm.sensor, before = None, cell.world.time
        assert arm.push(SCENE, push).code == "bad_push" and cell.world.time == before


def test_a_placing_stops_at_a_full_tray_and_keeps_its_part():
    cell = simulated(unseen=((0.2, 0.35, 0.06), (0.1, 0.1, 0.125)), poses=[lying(HEIGHT / 2)])
    with executor(cell) as arm:
        assert arm.pick(SCENE, grasp_at(opening=WIDTH + 0.008, z=0.008)).code == "ok"
        assert arm.place().code == "contact"
    assert not cell.referee.attempts[-1].delivered


@pytest.mark.parametrize(("count", "code"), [(1, "ok"), (2, "wrong_grip")])
def test_two_parts_that_look_like_one_are_weighed_and_put_back(count, code):
    mass = mass_and_centre(BLOCK)[0]
    recipe = {"part_mass": mass, "put_back": False, "gripper": "parallel-85"}
    config = edited(CELL, **{f"recipes__default__{key}": value for key, value in recipe.items()})
    poses = [lying(HEIGHT / 2, y=(k - (count - 1) / 2) * (WIDTH + 1e-4)) for k in range(count)]
    cell = simulated(config, poses=poses)
    with executor(cell, config) as arm:
        grasp = grasp_at(opening=count * WIDTH + 0.004, z=0.008)
        assert arm.transfer(SCENE, grasp, lambda: None).code == code
    cell.wait(0.4)
    assert cell.referee.score()["remaining"] == 2 * (count - 1)


def test_a_pair_that_shaking_does_not_part_is_dropped_back_in_the_bin():
    recipe = {"part_mass": mass_and_centre(BLOCK)[0], "put_back": False, "untangle": True}
    config = edited(CELL, **{f"recipes__default__{key}": value for key, value in recipe.items()})
    rider = lying(1.5 * HEIGHT + 1e-4) @ turn_about_z(np.pi / 2) @ make_pose((0, -0.35 * LENGTH, 0))
    cell = simulated(config, poses=[lying(HEIGHT / 2), rider])
    turns = []
    with executor(cell, config) as arm:
        cell.watchers.append(
            lambda: cell.world.hand.gripping and turns.append(cell.arm.positions()[-1])
        )
        outcome = arm.pick(SCENE, grasp_at(0.42 - 0.2 * LENGTH, opening=WIDTH + 0.004, z=0.008))
    cell.wait(0.4)
    assert outcome.code == "wrong_grip" and np.ptp(turns) > 2
    assert (cell.referee.score()["remaining"], cell.referee.lost) == (2, 0)


@pytest.mark.parametrize("poses", [[], [lying(HEIGHT / 2)]], ids=["a miss", "a part"])
def test_fingers_on_an_arc_stay_off_the_floor(poses):
    config = edited(
        CELL, recipes__default__gripper="robotiq-2f-85", bins__main__size=(0.2, 0.2, 0.01)
    )
    cell, tips = simulated(config, poses=poses), []
    finger = cell.world.model.body("hand/finger_0").id
    cell.watchers.append(lambda: tips.append(cell.world.data.xpos[finger, 2]))
    with executor(cell, config) as arm:
        grasp = grasp_at(opening=0.07, z=0.0058, width=WIDTH)
        scene = pile_in(config.bins["main"].nominal(), 0.001)
        assert arm.pick(scene, grasp).code == ("ok" if poses else "grip_empty")
    assert not cell.referee.collisions and 0.005 < min(tips) < 0.007


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("robotiq-2f-85", [(85.0, 0.0), (66.3, 6.5), (34.3, 12.5), (1.0, 13.5)]),
        ("robotiq-2f-140", [(128.5, 0.0), (95.6, 11.3), (39.5, 21.6), (0.8, 23.7)]),
    ],
)
def test_a_robotiqs_tips_advance_as_its_linkage_has_them(name, rows):
    hand = load_gripper(name)
    for gap, advance in rows:
        found = hand.drawback(hand.max_opening) - hand.drawback(gap / 1000)
        assert found * 1000 == pytest.approx(advance, abs=0.1)


def test_an_adapter_is_kept_clear_too():
    config = edited(CELL, hand__mount={"xyz": [0.0, 0.0, 0.06]})
    with executor(simulated(), config) as arm:
        (adapter,) = [solid for solid in arm.tooling.empty.solids if solid.name == "adapter"]
    np.testing.assert_allclose(adapter.pose, make_pose((0, 0, 0.03)), atol=1e-9)
    assert adapter.length > 0.06


def test_a_load_that_the_lift_sheds_is_no_contact():
    robot = Rehearsal(np.array(CELL.arm.home))

    def force():
        is_pulled = robot.holding and (robot.joints == robot.moves[0][0].positions[-1]).all()
        return np.array([60.0 * is_pulled, 0.0, 0.0])

    robot.force = force
    with closing(ContinuousExecutor(CELL, robot, robot)) as arm:
        assert arm.pick(SCENE, grasp_at()).code == "ok"


def test_the_robot_stops_itself_where_no_wrench_tells_the_cell():
    cell = simulated(unseen=((0.35, 0.17, 0.16), (0.3, 0.02, 0.3)))
    cell.arm.sensor = None
    with executor(cell) as arm, pytest.raises(CellError) as raised:
        arm.pick(SCENE, grasp_at())
    assert raised.value.code == "protective_stop" and cell.world.arm.is_paused
