"""The real node, against small drivers that misbehave in the ways that real ones do."""

import contextlib
import time

import numpy as np
import pytest
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger

from bin_picking.geometry.camera import Camera
from bin_picking.geometry.poses import make_pose, pose_from_rpy
from bin_picking.ros.convert.messages import camera_to_msg, image_to_msg, make_header, scan_from_msg
from bin_picking.ros.drivers.tf import TfPublisher
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell
from bin_picking.srv import Capture

CAMERA = Camera(64, 48, 60.0, 60.0, 31.5, 23.5)
TIMEOUT = 2.0


class Driver:
    """Each frame shows `distance` as it was `lag` seconds before."""

    def __init__(self, node, config, image_qos=qos.RELIABLE, info_qos=qos.RELIABLE):
        self.frame, self.clock_error, self.lag = config.frame, 0.0, 0.0
        self._distances = [(0.0, 0.5)]
        self.images = node.create_publisher(Image, config.depth_topic, image_qos)
        self.infos = node.create_publisher(CameraInfo, config.info_topic, info_qos)

    def move_scene(self, distance):
        self._distances.append((time.time(), distance))

    def publish(self, with_info=True):
        exposure = time.time() - self.lag
        distance = [d for since, d in self._distances if since <= exposure][-1]
        header = make_header(exposure + self.clock_error, self.frame)
        self.images.publish(image_to_msg(np.full((48, 64), distance), "32FC1", header))
        if with_info:
            self.infos.publish(camera_to_msg(CAMERA, header))


class Rig:
    def __init__(self, cell_file, namespace):
        self.config, self._namespace = load_cell(cell_file).camera, namespace

    @contextlib.contextmanager
    def connected(self):
        with background_node("driver", self._namespace) as self.node:
            self._capture = ServiceCaller(self.node, Capture, "depth_capture/capture", "test")
            self._capture.wait_ready(120)
            yield self

    def ask(self, recipe="", **options):
        return self._capture.call(Capture.Request(recipe=recipe, **options), 60)

    def scan(self):
        for _ in range(10):  # On a busy machine, discovery can outlast the short timeout.
            if (answer := self.ask()).outcome.code == "ok":
                break
        assert answer.outcome.code == "ok", answer.outcome.message
        return scan_from_msg(answer.scan)

    def refuses_with(self, code):
        return wait_until(lambda: self.ask().outcome.code == code, 30)


@pytest.fixture(scope="module")
def rigs(write_cell, tmp_path_factory):
    wrist = {"mount": "wrist", "pose": {"xyz": [0.0, 0.08, 0.0]}}
    cameras = {"stream": {}, "triggered": {"preset": "zivid"}, "wrist": wrist, "tf": {"pose": None}}
    cameras["tf"]["intensity_topic"] = "picture"
    with contextlib.ExitStack() as stack:
        made = {}
        for name, keys in cameras.items():
            cell = write_cell(camera={"preset": "realsense", "timeout": TIMEOUT} | keys)
            nodes = stack.enter_context(NodeProcesses(tmp_path_factory.mktemp(name), name))
            nodes.start("depth_capture", {"cell": cell})
            made[name] = Rig(cell, name)
        yield made


@pytest.fixture
def rig(rigs, request):
    with rigs[getattr(request, "param", "stream")].connected() as connected:
        yield connected


def streaming(rig, **options):
    driver = Driver(rig.node, rig.config, **options)
    rig.node.create_timer(0.05, driver.publish)
    return driver


@pytest.mark.parametrize("offered", [QoSProfile(depth=1), qos_profile_sensor_data], ids="RB")
def test_it_matches_the_drivers_reliability_and_subscribes_only_while_capturing(rig, offered):
    driver, asked = streaming(rig, image_qos=offered, info_qos=offered), set()

    def note_subscribers():
        found = rig.node.get_subscriptions_info_by_topic(driver.images.topic_name)
        asked.update(each.qos_profile.reliability for each in found)

    rig.node.create_timer(0.02, note_subscribers)
    driver.lag = 0.3
    first, second = rig.scan(), rig.scan()
    assert asked == {offered.reliability}
    assert second.id > first.id
    assert first.camera == CAMERA
    np.testing.assert_allclose(first.base_T_camera, rig.config.pose.matrix(), atol=1e-12)
    assert wait_until(lambda: driver.images.get_subscription_count() == 0, 30)


@pytest.mark.parametrize(("lag", "clock_error"), [(0.6, 0.0), (0.08, 0.08)])
def test_a_lagging_stream_never_shows_the_scene_as_it_was(rig, lag, clock_error):
    driver = streaming(rig)
    driver.lag, driver.clock_error = lag, clock_error  # The second is stamped on publication.
    for distance in (0.6, 0.7):
        driver.move_scene(distance)
        np.testing.assert_allclose(rig.scan().depth, distance)


@pytest.mark.parametrize("clock_error", [-60.0, 60.0])
def test_a_camera_on_another_clock_is_refused(rig, clock_error):
    streaming(rig).clock_error = clock_error
    assert rig.refuses_with("stale_frame")


def test_retained_intrinsics_are_used_but_a_retained_frame_is_not(rig):
    driver = Driver(rig.node, rig.config, qos.LATCHED, qos.LATCHED)
    driver.clock_error = 1.0
    driver.publish()
    assert rig.refuses_with("camera_timeout")
    driver.clock_error = 0.0
    rig.node.create_timer(0.05, lambda: driver.publish(with_info=False))
    assert rig.scan().camera == CAMERA


def test_each_fault_has_its_code_and_the_node_lives_on(rig):
    assert rig.ask("nonesuch").outcome.code == "unknown_recipe"
    assert rig.refuses_with("camera_unavailable")
    driver = streaming(rig)
    driver.frame = "camera_color_optical_frame"
    assert rig.refuses_with("wrong_frame")
    driver.frame = rig.config.frame
    assert rig.scan().depth.shape == (48, 64)
    assert wait_until(lambda: rig.ask(further_look=True).scan.further_look, 30)


@pytest.mark.parametrize("rig", ["triggered"], indirect=True)
def test_a_triggered_camera_is_subscribed_to_first_and_fired_once(rig):
    driver, audiences, answers = Driver(rig.node, rig.config), [], [True]

    def fire(request, response):
        audiences.append(driver.images.get_subscription_count())
        if answers[-1]:
            driver.publish()
        return Trigger.Response(success=answers[-1], message="The projector is too hot.")

    rig.node.create_service(Trigger, "capture", fire)
    rig.scan()
    assert audiences[-1] == 1
    audiences.clear()
    driver.move_scene(0.8)
    np.testing.assert_allclose(rig.scan().depth, 0.8)
    assert audiences == [1]

    answers.append(False)
    outcome = rig.ask().outcome
    assert outcome.code == "camera_rejected"
    assert "too hot" in outcome.message


@pytest.mark.parametrize("rig", ["wrist"], indirect=True)
def test_a_wrist_camera_is_placed_at_its_frames_stamp_and_only_at_rest(rig):
    streaming(rig).lag = 0.5
    assert rig.refuses_with("no_transform")

    tf, began, speed = TfPublisher(rig.node), time.time(), [0.2]

    def base_T_flange(stamp):
        return pose_from_rpy((speed[-1] * (stamp - began), 0, 0.5), (np.pi, 0, 0.3))

    def send_late():
        stamp = time.time() - 0.7
        tf.send([("base_link", "tool0", base_T_flange(stamp))], stamp)

    rig.node.create_timer(0.02, send_late)
    assert rig.refuses_with("camera_moving")
    speed.append(0.005)  # Creeping: the pose at the frame's arrival would be 2.5 mm off.
    scan = rig.scan()
    expected = base_T_flange(scan.stamp) @ make_pose((0.0, 0.08, 0.0))
    np.testing.assert_allclose(scan.base_T_camera, expected, atol=1e-5)


@pytest.mark.parametrize("rig", ["tf"], indirect=True)
def test_without_a_pose_in_the_cell_file_tf_gives_it_and_a_picture_comes_along(rig):
    streaming(rig)
    assert rig.refuses_with("no_intensity")
    pictures, red = rig.node.create_publisher(Image, "picture", 1), [np.zeros((48, 64, 3))]
    red[0][..., 0] = 200
    rig.node.create_timer(
        0.05, lambda: pictures.publish(image_to_msg(red[0], "rgb8", make_header(time.time(), "")))
    )
    mast, head = make_pose((0.4, 0, 0.5)), pose_from_rpy((0, 0.01, 0), (3, 0, 0))
    tf = TfPublisher(rig.node)
    tf.send_static([("base_link", "camera_link", mast)])
    tf.send_static([("camera_link", rig.config.frame, head)])
    scan = rig.scan()
    np.testing.assert_allclose(scan.base_T_camera, mast @ head, atol=1e-12)
    np.testing.assert_array_equal(scan.intensity, np.full((48, 64), round(0.299 * 200)))
    red[0] = red[0][:24]
    assert rig.refuses_with("bad_frame")


def test_two_cameras_on_one_topic_are_refused(rig):
    first, second = streaming(rig), streaming(rig)
    second.move_scene(0.7)
    assert first.images.topic_name == second.images.topic_name and rig.refuses_with("two_cameras")
