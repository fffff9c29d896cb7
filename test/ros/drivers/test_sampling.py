"""`calibrate collect` and `touch-off`, against a camera and a TF publisher on real topics."""

import yaml
from calibration_rig import CAMERA, Rig, pose_error
from sensor_msgs.msg import CameraInfo, Image

from bin_picking.calibration.samples import SampleFolder
from bin_picking.cli.main import main
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import find_config
from bin_picking.io.schema import read_mapping
from bin_picking.ros.convert.messages import camera_to_msg, image_to_msg, make_header
from bin_picking.ros.drivers.tf import TfPublisher
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.session import background_node


class Drivers:
    """Streams the flange's pose, and a 16-bit picture."""

    def __init__(self, node):
        self.state, self.drift, self.sent = None, 0.0, 0
        self._node, self._tf = node, TfPublisher(node)
        self._images = node.create_publisher(Image, "picture", 1)
        self._infos = node.create_publisher(CameraInfo, "info", 1)
        node.create_timer(0.05, self._publish)

    def _publish(self):
        if self.state:
            (flange, picture), now = self.state, self._node.get_clock().now().nanoseconds * 1e-9
            header = make_header(now, "optical")
            moved = flange @ make_pose((self.drift * (now % 100), 0, 0))
            self._tf.send([("base_link", "tool0", moved)], now)
            self._images.publish(image_to_msg(picture.astype("u2") * 16, "mono16", header))
            self._infos.publish(camera_to_msg(CAMERA, header))
            self.sent += 1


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
