"""A camera and an arm's TF on real topics, for calibration."""

from calibration_rig import CAMERA
from sensor_msgs.msg import CameraInfo, Image

from bin_picking.geometry.poses import make_pose
from bin_picking.ros.convert.messages import camera_to_msg, image_to_msg, make_header
from bin_picking.ros.drivers.tf import TfPublisher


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
