"""Cell files and arm descriptions with a slip, and what the cell makes of them before it moves."""

import json
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
import yaml
from motion_scenes import edited
from scipy.spatial.transform import Rotation

from bin_picking.checks.cell_file import check_cell_file
from bin_picking.checks.fitness import Fitness
from bin_picking.cli.main import main
from bin_picking.cli.pose import describe
from bin_picking.errors import CellError, InputError
from bin_picking.io.resources import config_dir
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.tooling import Tooling
from bin_picking.motion.timing.segments import time_corners
from bin_picking.settings.cell import CellConfig, load_cell

CELL = edited(load_cell("six-axis"), arm__planner="embedded")
SHIPPED = config_dir() / "arms" / "six-axis"
HAND = {"type": "vacuum", "pad_diameter": 0.02}


@pytest.fixture
def own_arm(tmp_path):
    """The six-axis cell, with a change to its URDF, its SRDF or each joint's limits."""

    def make(urdf=lambda robot: None, srdf=lambda robot: None, **limits):
        for kind, change in ("urdf", urdf), ("srdf", srdf):
            tree = ElementTree.parse(SHIPPED / f"arm.{kind}")
            change(tree.getroot())
            tree.write(tmp_path / f"arm.{kind}")
        values = yaml.safe_load((SHIPPED / "joint_limits.yaml").read_text())
        for joint in values["joint_limits"].values():
            joint |= limits
        (tmp_path / "limits.yaml").write_text(yaml.safe_dump(values))
        files = {"model": "arm.urdf", "srdf": "arm.srdf", "joint_limits": "limits.yaml"}
        return edited(CELL, **{f"arm__{key}": str(tmp_path / name) for key, name in files.items()})

    return make


def add(where, xml):
    return lambda robot: robot.find(where).extend(ElementTree.fromstring(f"<a>{xml}</a>"))


def errors(cell):
    found = check_cell_file(cell, ArmModel(cell.arm))
    return " ".join(f"{one.message} {one.fix}" for one in found if one.level == "error")


def refusal(cell, is_simulated, cell_file=__file__):
    with closing(make_planner(ArmModel(cell.arm), "embedded")) as planner:
        try:
            Fitness(cell, cell_file, planner).require("default", is_simulated)
        except CellError as error:
            assert error.code == "check_failed"
            return str(error)
    return ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"camera__pose__rpy": [0, 0, 0]}, "does not look into"),
        ({"camera__pose__rpy": [1.6, 0, 0]}, "does not look into"),
        ({"recipes__default__place__xyz": [0.45, 0.03, 0.2]}, "over its own bin"),
        ({"recipes__default__place__xyz": [2.0, 3.5, 1.2]}, "place pose"),
    ],
)
def test_what_doctor_calls_an_error_keeps_the_arm_still(changes, words):
    cell = edited(CELL, **changes)
    assert words in errors(cell) and words in refusal(cell, is_simulated=True)


def test_a_target_out_of_reach_is_an_error_and_the_mesh_gives_the_size(tmp_path):
    trimesh.creation.box((0.12, 0.04, 0.03)).export(tmp_path / "bar.stl")
    cad = {"mesh": str(tmp_path / "bar.stl"), "target": {"xyz": [1.5, 1.0, 0.1]}}
    cell = edited(CELL, recipes__default__cad=cad)
    assert "cad.target" in refusal(cell, is_simulated=True)
    assert Tooling(cell, cell.recipe()).part_size == pytest.approx(0.13)


@pytest.mark.parametrize(
    ("section", "key"),
    [
        ({"arm": {"carry_acceleration": 900}}, "arm.carry_acceleration"),
        ({"hand": {"fingers": {"stroke": [[0, 0.7], [140, 0]]}}}, "stroke"),
    ],
)
def test_millimetres_are_refused_by_their_key(tmp_path, capsys, section, key):
    values = CELL.model_dump(mode="json")
    for name, keys in section.items():
        values[name] |= keys
    (tmp_path / "cell.yaml").write_text(json.dumps(values))
    assert main(["doctor", "--offline", "--cell", str(tmp_path / "cell.yaml")]) == 2
    assert key in capsys.readouterr().err


def test_a_shipped_cell_moves_only_the_simulator():
    assert not refusal(CELL, True, "six-axis") and not refusal(CELL, False)
    assert "Copy the file" in refusal(CELL, False, "six-axis")


def test_a_guessed_shape_moves_only_the_simulator(tmp_path):
    (tmp_path / "hand.yaml").write_text(json.dumps(HAND))
    cell = edited(CELL, recipes__default__gripper=str(tmp_path / "hand.yaml"))
    assert not refusal(cell, True) and "palm_height, palm_span" in refusal(cell, False)
    (tmp_path / "hand.yaml").write_text(json.dumps(HAND | {"palm_height": 0.04, "palm_span": 0.06}))
    assert not refusal(cell, False)

    values = load_cell("six-axis-wrist").model_dump(exclude_unset=True)
    assert "camera.body_offset" in refusal(CellConfig.model_validate(values), False)
    values["camera"] |= {"body": (0.09, 0.025, 0.025), "body_offset": (0.0175, 0, 0.004)}
    cell = CellConfig.model_validate(values)
    assert not refusal(cell, False)
    (body,) = [one for one in Tooling(cell, cell.recipe()).empty.solids if one.name == "camera"]
    in_optical = np.linalg.inv(cell.camera.pose.matrix()) @ body.pose
    np.testing.assert_allclose(in_optical[:3, 3], (0.0175, 0, -0.0085), atol=1e-9)


def test_soft_limits_and_the_lower_of_two_speeds_are_obeyed(own_arm):
    soft = '<safety_controller soft_lower_limit="0.2" soft_upper_limit="1.1" k_velocity="0"/>'
    cell = own_arm(add("joint[@name='shoulder_pan_joint']", soft), max_velocity=9.0)
    model = ArmModel(cell.arm)
    assert (model.lower[0], model.upper[0]) == (0.2, 1.1) and model.max_velocity.max() < 3.2


def test_a_jerk_limit_is_obeyed(own_arm):
    model = ArmModel(own_arm(has_jerk_limits=True, max_jerk=20.0).arm)
    move = time_corners(model, np.array([model.home, model.home + 0.5]))
    times, step = np.linspace(0, move.duration, 200, retstep=True)
    # The controller's cubics meet with small steps of acceleration.
    assert 5 < abs(np.diff(move.spline()(times), 3, axis=0)).max() / step**3 < 22


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"max_velocity": 120.0}, "max_velocity 120"),
        ({"urdf": add("joint[@name='elbow_joint']", '<mimic joint="wrist_1_joint"/>')}, "mimics"),
        ({"srdf": add(".", '<passive_joint name="elbow_joint"/>')}, "is passive"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(own_arm, changes, words):
    with pytest.raises(InputError, match=words):
        ArmModel(own_arm(**changes).arm)


def test_a_link_with_no_shape_is_named(own_arm):
    def strip(robot):
        link = robot.find("link[@name='forearm_link']")
        link[:] = [child for child in link if child.tag != "collision"]

    assert "no collision shape for forearm_link" in errors(own_arm(strip))


def test_links_that_touch_at_home_are_named(own_arm):
    ball = '<collision><geometry><sphere radius="0.16"/></geometry></collision>'
    found = errors(own_arm(add("link[@name='wrist_3_link']", ball)))
    assert "touches wrist_3_link" in found and "disable_collisions" in found


@pytest.mark.parametrize(("yaw", "is_askew"), [(0.0, True), (np.pi / 2, False)])
def test_a_hand_that_closes_along_its_x_needs_a_quarter_turn(own_arm, yaw, is_askew):
    knuckle = """<link name="knuckle"/><joint name="finger_joint" type="revolute">
        <parent link="tool0"/><child link="knuckle"/><axis xyz="0 -1 0"/>
        <limit lower="0" upper="0.8" effort="1" velocity="1"/></joint>"""
    cell = edited(own_arm(add(".", knuckle)), hand__mount={"rpy": [0, 0, yaw]})
    assert ("quarter turn" in errors(cell)) == is_askew


def test_an_endless_joint_keeps_clear_of_where_a_driver_may_wrap_it(own_arm):
    cell = own_arm(
        lambda robot: robot.find("joint[@name='wrist_3_joint']").set("type", "continuous")
    )
    assert 3.1 < ArmModel(cell.arm).upper[5] < np.pi
    wound = edited(cell, arm__home=[*cell.arm.home[:5], 4.0])
    assert ArmModel(wound.arm).upper[5] > 6


def test_the_present_pose_is_printed_for_the_cell_file_and_for_the_pendant(own_arm):
    base = """<link name="base"/><joint name="turned" type="fixed"><parent link="base_link"/>
        <child link="base"/><origin rpy="0 0 3.14159265"/></joint>"""
    has_base = 'name="base"' in (SHIPPED / "arm.urdf").read_text()
    cell = CELL if has_base else own_arm(add(".", base))
    model = ArmModel(cell.arm)
    text, flange = describe(cell, "", model, model.home), model.flange_pose(model.home)
    place = edited(cell, recipes__default__place=yaml.safe_load(text)["place"]).recipe().place
    np.testing.assert_allclose(place.matrix()[:3, 3], flange[:3] @ (0, 0, 0.13, 1), atol=1e-4)
    shown, turn = (json.loads(f"[{one.partition(']')[0]}]") for one in text.split("[")[-2:])
    np.testing.assert_allclose(shown, flange[:3, 3] * (-1000, -1000, 1000), atol=0.06)
    turned = Rotation.from_rotvec(turn).as_matrix()
    np.testing.assert_allclose(turned, np.diag([-1, -1, 1]) @ flange[:3, :3], atol=1e-3)
