"""`calibrate collect` and `touch-off`, against a camera and a TF publisher on real topics."""

import yaml
from board_drivers import Drivers
from calibration_rig import Rig, pose_error

from bin_picking.calibration.samples import SampleFolder
from bin_picking.cli.main import main
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.session import background_node


def test_samples_and_a_touch_off_from_the_drivers_calibrate_a_scara(tmp_path, monkeypatch, capsys):
    cell = read_mapping(find_config("cells", "scara-wrist"))
    cell["camera"] = {"mount": "wrist", "image_topic": "picture", "info_topic": "info"}
    cell["camera"] |= {"distorted": True, "timeout": 60}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell))
    where = [str(tmp_path / "samples"), "--cell", str(tmp_path / "cell.yaml"), "--namespace", "a"]

    rig = Rig("scara", "wrist")
    good = [(flange, rig.picture(flange)) for flange in rig.flange_poses(7)]
    lying, home, touched = rig.touch_off()
    touching = pose_from_rpy(
        touched + load_gripper("parallel").flange_T_grasp[:3, 3], (3.1416, 0, 0)
    )

    with background_node("drivers", "a") as node:
        drivers = Drivers(node)

        def operate(steps):
            def answer(prompt):
                if not steps:
                    raise EOFError
                drivers.state, drivers.drift = steps.pop(0)
                before = drivers.sent  # Enter is pressed once TF shows the arm at its new pose.
                assert wait_until(lambda: drivers.sent > before + 1, 60)
                return ""

            monkeypatch.setattr("builtins.input", answer)

        blank, moving, again = ((home, 0 * lying), 0.0), ((home, lying), 0.01), (good[-1], 0.0)
        operate([moving, blank, *((state, 0.0) for state in good), again])
        assert main(["calibrate", "collect", *where, "--square", "0.02"]) == 0
        operate([((home, lying), 0.0), ((touching, lying), 0.0)])
        assert main(["calibrate", "touch-off", *where]) == 0
        assert main(["calibrate", "collect", *where, "--square", "0.03"]) == 2

    printed = capsys.readouterr().out
    assert all(words in printed for words in ("was moving", "Too little", "at this pose already"))
    result, _ = SampleFolder(tmp_path / "samples").solve()
    millimetres, degrees = pose_error(result.mount_T_camera, rig.mount_T_camera)
    assert len(result.residuals) == 7 and millimetres < 1 and degrees < 0.2
