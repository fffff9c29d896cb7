"""`sim_cell` for the checkout: groceries on the counter, and the colour camera's driver."""

import json
import threading
import time
from collections.abc import Sequence

from rclpy.qos import QoSProfile
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger

from bin_picking.checkout.task import checkout_section
from bin_picking.errors import InputError
from bin_picking.ros.convert.messages import camera_to_msg, image_to_msg, make_header
from bin_picking.ros.nodes.sim_cell import SimCell
from bin_picking.ros.runtime.node import run_node
from bin_picking.sim.parts.groceries import lay_counter, shopping
from bin_picking.sim.parts.library import seeded
from bin_picking.sim.receipt_audit import bagged_codes
from bin_picking.sim.sensors.colour_camera import LENS, ColourCamera
from bin_picking.sim.world import World

_FRAME = "barcode_camera_optical_frame"
_PAUSE = 0.1  # Between a stream's frames.


class SimCheckout(SimCell):
    def __init__(self) -> None:
        super().__init__()
        self._lens = config = checkout_section(self.cell).camera
        self._one_at_a_time = threading.Lock()
        self._images = self.create_publisher(Image, config.image_topic, QoSProfile(depth=1))
        self._infos = self.create_publisher(CameraInfo, config.info_topic, QoSProfile(depth=1))
        if name := config.trigger_service:
            self.create_service(Trigger, name, self._trigger, callback_group=self.blocking)
        self.create_service(Trigger, "~/bagged", self._bagged, callback_group=self.blocking)

    def make_world(self, part: str, count: int, seed: int, offset: Sequence[float]) -> World:
        checkout_section(self.cell)
        if part or any(offset):
            raise InputError("the simulated checkout takes neither part nor bin_offset")
        self._items, rng = shopping(count, seed), seeded(seed, tuning=True).spawn(1)[0]
        world = lay_counter(self.cell, self._items, rng)
        self._colour = ColourCamera(world, self._items, rng)
        self.get_logger().info(f"Simulating {count} groceries, seed {seed}.")
        return world

    def start(self) -> None:
        super().start()
        if not self._lens.trigger_service:
            self._threads.append(self.executor.start_thread(self._stream))

    def _stream(self) -> None:
        while self._runner.running:
            if self._images.get_subscription_count():
                self._send_frame()
            time.sleep(_PAUSE)

    def _trigger(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._send_frame()
        response.success = True
        return response

    def _send_frame(self) -> None:
        with self._one_at_a_time:
            with self._runner.locked():
                header, develop = make_header(self.now(), _FRAME), self._colour.expose()
            image = image_to_msg(develop(), "rgb8", header)
            self._infos.publish(camera_to_msg(LENS, header))
            self._images.publish(image)

    def _bagged(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """The true codes of all the items, and of those that have landed in the bag."""
        with self._runner.locked():
            bagged = bagged_codes(self._items, self._runner.cell.referee)
        offered = [item.code for item in self._items]
        response.success = True
        response.message = json.dumps({"offered": offered, "bagged": bagged})
        return response


def main() -> None:
    run_node(SimCheckout)


if __name__ == "__main__":
    main()
