import numpy as np
import pytest
from pydantic import ValidationError

from bin_picking.errors import InputError
from bin_picking.io.resources import config_dir
from bin_picking.motion.arm.model import ArmModel
from bin_picking.settings.arm import ArmConfig, FingersConfig, VacuumConfig

SCARA = config_dir() / "arms" / "scara"
# Universal Robots' published Denavit-Hartenberg table for the UR5e: a, d and alpha.
UR5E = [
    (0, 0.1625, np.pi / 2),
    (-0.425, 0, 0),
    (-0.3922, 0, 0),
    (0, 0.1333, np.pi / 2),
    (0, 0.0997, -np.pi / 2),
    (0, 0.0996, 0),
]


def random_joints(model, count=50):
    return np.random.default_rng(0).uniform(model.lower, model.upper, (count, len(model.lower)))


def test_the_six_axis_arm_is_a_ur5e():
    model = ArmModel(ArmConfig(model="six-axis", home=[0] * 6))
    for joints in random_joints(model):
        pose = np.diag([-1.0, -1.0, 1.0, 1.0])  # UR's base_link faces away from its DH base.
        for angle, (a, d, alpha) in zip(joints, UR5E, strict=True):
            c, s, ca, sa = np.cos(angle), np.sin(angle), np.cos(alpha), np.sin(alpha)
            rows = [c, -s * ca, s * sa, a * c], [s, c * ca, -c * sa, a * s], [0, sa, ca, d]
            pose = pose @ np.array([*rows, [0, 0, 0, 1]])
        np.testing.assert_allclose(model.flange_pose(joints), pose, atol=1e-9)
        np.testing.assert_allclose(model.link_poses(joints)["tool0"], pose, atol=1e-9)
    assert model.only_axis() is None


def test_the_scara_follows_its_closed_form():
    model = ArmModel(ArmConfig(model="scara", home=[0] * 4))
    joints = random_joints(model)
    shoulder, elbow, lift, yaw = joints.T
    poses = model.flange_pose(joints)
    place = 0.325 * np.exp(1j * shoulder) + 0.275 * np.exp(1j * (shoulder + elbow))
    np.testing.assert_allclose(poses[:, 0, 3] + 1j * poses[:, 1, 3], place)
    np.testing.assert_allclose(poses[:, 2, 3], 0.44 + lift)
    heading = poses[:, 0, 0] + 1j * poses[:, 1, 0]
    np.testing.assert_allclose(heading, np.exp(1j * (shoulder + elbow + yaw)))
    np.testing.assert_allclose(poses[:, 2, 2], -1)
    np.testing.assert_allclose(model.only_axis(), (0, 0, 1))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"model": "delta"}, "one of scara, six-axis"),
        ({"model": "arm.urdf"}, "arm.srdf is missing"),
        ({"srdf": "package://no_such_package/arm.srdf"}, "source the workspace"),
        ({"srdf": "absent.srdf"}, "No such file"),
        ({"home": [0, 0, 0]}, "3 values, but the arm's joints are shoulder_joint"),
        ({"home": [0, 90, 0, 0]}, "elbow_joint at 90"),
        ({"flange_frame": "tcp"}, "no link 'tcp'"),
        ({"base_frame": "outer_link"}, "moves with 'shoulder_joint'"),
        ({"flange_frame": "base_link"}, "no joint moves"),
        ({"group": "manipulator"}, "its groups are arm"),
    ],
)
def test_bad_settings_are_named(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        ArmModel(ArmConfig(**{"model": "scara", "home": [0] * 4, **changes}))


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("arm.urdf", "</robot>", "", "not valid XML"),
        ("arm.urdf", 'xyz="0 0 0.385"', 'xyz="0 0"', "joint 'shoulder_joint' has origin"),
        ("arm.urdf", '<child link="tool0"', '<child link="inner_link"', "one tree"),
        ("arm.urdf", '"prismatic"', '"planar"', "is planar"),
        ("joint_limits.yaml", "max_acceleration: 5.0", "", "lift_joint needs has_acceleration"),
        ("joint_limits.yaml", "max_velocity: 1.1", "max_velocity: fast", "max_velocity 'fast'"),
    ],
)
def test_bad_files_are_named(tmp_path, name, old, new, complaint):
    for path in SCARA.iterdir():
        text = path.read_text()
        (tmp_path / path.name).write_text(text.replace(old, new) if path.name == name else text)
    files = {"model": "arm.urdf", "srdf": "arm.srdf", "joint_limits": "joint_limits.yaml"}
    with pytest.raises(InputError, match=complaint):
        ArmModel(ArmConfig(home=[0] * 4, **{k: str(tmp_path / v) for k, v in files.items()}))


def test_a_finger_joint_may_turn_against_the_opening():
    fingers = FingersConfig(stroke=[(0, 0.8), (0.05, 0.36), (0.085, 0)])
    assert fingers.position_at(0.025) == pytest.approx(0.58)
    for opening in np.linspace(0, 0.085, 9):
        assert fingers.opening_at(fingers.position_at(opening)) == pytest.approx(opening)
    with pytest.raises(ValidationError, match="only rise or fall"):
        FingersConfig(stroke=[(0, 0.8), (0.05, 0.9), (0.085, 0)])


def test_ur_io_defaults_to_the_ur_drivers_names():
    assert VacuumConfig(interface="ur_io").service == "io_and_status_controller/set_io"
    assert VacuumConfig(interface="ur_io", topic="io").topic == "io"
