"""The node `sim_cell`: a MuJoCo cell that takes and gives what real drivers do."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from std_srvs.srv import Trigger

from bin_picking.errors import InputError
from bin_picking.geometry.camera import Camera
from bin_picking.grasping.grippers import load_gripper
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.ros.simulated.arm_controller import StateBroadcaster, TrajectoryServer
from bin_picking.ros.simulated.camera import CameraServer
from bin_picking.ros.simulated.faults import Faults
from bin_picking.ros.simulated.hand_controllers import GripperServer, ValveServer
from bin_picking.ros.simulated.runner import Runner
from bin_picking.ros.simulated.safety import SafetyController
from bin_picking.ros.simulated.target_agent import TargetAgent
from bin_picking.sim.animation import Film
from bin_picking.sim.cell import SimulatedCell, fill_world
from bin_picking.sim.hands.fingers import Fingers
from bin_picking.sim.hands.holdable import suited_part
from bin_picking.sim.parts.library import seeded
from bin_picking.sim.sensors.depth import VGA, DepthSensor
from bin_picking.sim.world import World

_TRAY_CAPACITY = 8


class SimCell(CellNode):
    def __init__(self) -> None:
        super().__init__("sim_cell")
        setting = self.setting
        part = setting("part", "", "A family, mixed, or a mesh; else the recipe's, or one to suit.")
        count = setting("count", 8, "Parts in each bin that a recipe picks from.")
        seed = setting("seed", 0, "Chooses the parts, the pile and the sensor's noise.")
        offset = setting("bin_offset", [0.0] * 3, "x, y and yaw of the bins from the cell file's.")
        factor = setting("real_time_factor", 1.0, "Simulated seconds a second, at most.")
        tolerance = setting("gripper_tolerance", 0.0, "The gripper controller's goal_tolerance.")
        width = setting("image_width", VGA.width, "Of the depth image; the view stays the same.")
        self._animation = setting("animation", "", "The GIF that ~/save_animation writes.")
        if not 0 < factor < math.inf:
            raise InputError(f"real_time_factor must be above 0, not {factor:g}")
        if not 80 <= width <= 4000:
            raise InputError(f"image_width must be from 80 to 4000 pixels, not {width}")

        world = self.make_world(part, count, seed, offset)
        simulation = SimulatedCell(world, _sensor(width), seeded(seed, True), _TRAY_CAPACITY)
        self._refills = seeded(seed, True).spawn(1)[0]
        self._runner = runner = Runner(simulation, factor)
        self._film = film = Film(simulation)
        if self._animation:
            simulation.watchers.append(film.record)

        Faults(self, runner)
        TargetAgent(self, runner)
        SafetyController(self, runner)
        StateBroadcaster(self, runner)
        TrajectoryServer(self, runner)
        for hand in world.hands.values():
            if isinstance(hand, Fingers):
                GripperServer(self, runner, hand, tolerance)
            else:
                ValveServer(self, runner, hand)
        self._camera = CameraServer(self, runner, film.show_scan)
        self.create_service(Trigger, "~/score", self._score, callback_group=self.blocking)
        self.create_service(Trigger, "~/refill", self._refill, callback_group=self.blocking)
        self.create_service(Trigger, "~/save_animation", self._save, callback_group=self.blocking)

    def make_world(self, part: str, count: int, seed: int, offset: Sequence[float]) -> World:
        recipe = self.cell.recipe()
        part = part or (
            recipe.cad.mesh if recipe.cad else suited_part(load_gripper(recipe.gripper))
        )
        # The held-out parts are for the benchmark alone.
        world = fill_world(self.cell, part, count, seed, tuning=True, bin_offset=offset)
        self.get_logger().info(f"Simulating {len(world.parts)} × {part}, seed {seed}.")
        return world

    def start(self) -> None:
        self._threads = [
            self.executor.start_thread(self._runner.run),
            self.executor.start_thread(lambda: self._camera.stream(lambda: self._runner.running)),
        ]

    def close(self) -> None:
        self._runner.stop()
        for thread in getattr(self, "_threads", ()):
            thread.join()

    def _score(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        world, began = self._runner.world, self._runner.world.time
        # A part that has just been let go is counted once it has landed.
        self._runner.wait_until(lambda: world.at_rest or world.time > began + 0.4)
        with self._runner.locked():
            referee = self._runner.cell.referee
            score = {**referee.score(), "placements": list(map(asdict, referee.placements))}
            score["moving_seconds"] = round(world.time, 2)  # The world stands still in between.
        response.success, response.message = True, json.dumps(score)
        return response

    def _refill(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        world, began = self._runner.world, self._runner.world.time
        self._runner.wait_until(lambda: world.at_rest or world.time > began + 0.4)
        with self._runner.locked():
            if abs(world.arm.positions - world.arm_model.home).max() > 0.01 or world.arm.busy:
                response.message = "The bin is refilled only while the arm rests at home."
                return response
            try:
                self._runner.cell.refill(self._refills)
            except InputError as error:
                response.message = str(error)
            else:
                response.success = True
        return response

    def _save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._animation:
            response.message = "Nothing was recorded; start sim_cell with the parameter animation."
            return response
        with self._runner.locked():
            frames = self._film.frames_until_now()
        try:
            self._film.save(frames, Path(self._animation).expanduser())
        except OSError as error:
            response.message = f"{self._animation}: {error.strerror}"
        else:
            response.success, response.message = True, self._animation
        return response


def _sensor(width: int) -> DepthSensor:
    height, focus = width * 3 // 4, VGA.fx * width / VGA.width
    return DepthSensor(Camera(width, height, focus, focus, (width - 1) / 2, (height - 1) / 2))


def main() -> None:
    run_node(SimCell)


if __name__ == "__main__":
    main()
