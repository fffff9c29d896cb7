"""The ways in which moveit_py crashes, hangs or lies. The contract suite covers the rest."""

import signal
import sys
from contextlib import closing

import numpy as np
import pytest
from motion_scenes import box, down, edited

from bin_picking.errors import CellError, InputError
from bin_picking.io.resources import config_dir
from bin_picking.motion.arm.model import ArmModel
from bin_picking.motion.backends.choice import make_planner
from bin_picking.motion.planning.planner import Tool, World
from bin_picking.settings.cell import load_cell

pytestmark = pytest.mark.moveit
SCARA = load_cell("scara")


def start(tmp_path=None, **edits):
    """Each edit is the key of one of the arm's files, and the text to replace in it."""
    names = {"srdf": "arm.srdf", "kinematics": "kinematics.yaml"}
    for key, (old, new) in edits.items():
        text = (config_dir() / "arms" / "scara" / names[key]).read_text()
        (tmp_path / names[key]).write_text(text.replace(old, new))
    cell = edited(SCARA, **{f"arm__{key}": str(tmp_path / names[key]) for key in edits})
    return closing(make_planner(ArmModel(cell.arm), "moveit"))


def test_moveit_stays_out_of_our_process_and_ends_cleanly():
    handler = signal.getsignal(signal.SIGTERM)
    with start() as planner:
        assert "moveit.planning" not in sys.modules
        assert signal.getsignal(signal.SIGTERM) is handler
        with pytest.raises(InputError, match="a number for each of shoulder_joint"):
            planner.collides(np.zeros((1, 3)), Tool())
    assert planner.process.returncode in (0, -signal.SIGKILL)


def test_a_crash_is_named_and_the_next_call_has_the_same_world():
    with start() as planner:
        planner.set_world(World((box((0.2, 0.35, 0.4), (0.1, 0.1, 0.3)),)))
        planner.process.kill()
        with pytest.raises(CellError, check=lambda error: error.code == "planner_died"):
            planner.collides(planner.model.home[None], Tool())
        assert planner.collides(planner.model.home[None], Tool())


@pytest.mark.parametrize(
    ("edits", "complaint"),
    [
        ({"srdf": ('tip_link="tool0"', 'tip_link="absent"')}, "arm.group"),
        ({"srdf": ('tip_link="tool0"', 'tip_link="quill_link"')}, "has the joints"),
        ({"kinematics": ("kdl_kinematics_plugin/", "absent/")}, "arm.kinematics"),
    ],
)
def test_a_bad_configuration_is_an_error_and_not_a_segfault(tmp_path, edits, complaint):
    with pytest.raises(InputError, match=complaint):
        start(tmp_path, **edits)


def test_a_solver_that_ignores_orientation_is_not_believed(tmp_path):
    with start(tmp_path, kinematics=("arm:", "arm:\n  position_only_ik: true")) as planner:
        assert planner.solve_ik(down(0.42, 0, 0.3, tilt=0.3)[None], planner.model.home) is None
