"""The socket of a robot's own program: a line of text in, and a line of numbers out."""

import asyncio
import re

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Pose, invert, make_pose
from bin_picking.line.brands import BRANDS, numbers_of, pose_of, unit_of
from bin_picking.line.desk import Desk
from bin_picking.line.sockets import LONGEST_REQUEST, answer
from bin_picking.motion.arm.model import ArmModel
from bin_picking.outcomes import Code, number_of
from bin_picking.settings.cell import CellConfig

_SOURCE = "robot"
_GREETING_TIME = 10.0


def robot_base(config: CellConfig) -> Pose:
    """ROS-Industrial's models call the controller's frame `base`. Ours have only the one frame."""
    if config.line.robot_base:
        return config.line.robot_base.matrix()
    model = ArmModel(config.arm)
    if (base := model.link_poses(model.home).get("base")) is not None:
        return base
    if config.arm.model not in ("scara", "six-axis"):
        raise InputError("the URDF has no link `base`, so the robot's socket needs line.robot_base")
    return make_pose()


class RobotPort:
    """It talks to one robot at a time."""

    def __init__(self, desk: Desk) -> None:
        self._desk, self._base_T_robot = desk, robot_base(desk.config())

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            greeting = await asyncio.wait_for(_words(reader), _GREETING_TIME)
        except asyncio.TimeoutError:
            return None
        if greeting not in (["hello", brand] for brand in BRANDS):
            return await answer(writer, _line(Code.BAD_INPUT))
        if _SOURCE in self._desk.present:
            return await answer(writer, _line(Code.NOT_IN_CONTROL))
        self._desk.present.add(_SOURCE)
        try:
            await answer(writer, _line(Code.OK))
            while True:
                words = await _words(reader)
                await answer(writer, await asyncio.to_thread(self._reply, greeting[1], *words))
        finally:
            self._desk.present.discard(_SOURCE)

    def _reply(self, brand: str, request: str, *arguments: str) -> bytes:
        try:
            return _line(Code.OK, *self._do(brand, request, [*map(float, arguments)]))
        except CellError as error:
            return _line(error.code)
        except (InputError, ValueError, OverflowError):
            return _line(Code.BAD_INPUT)

    def _do(self, brand: str, request: str, numbers: list[float]) -> list[float]:
        if request in ("recipe", "stop", "release", "refill"):
            self._desk.command(_SOURCE, request, int(numbers[0]) if numbers else 0)
            return []
        robot_T_base, unit = invert(self._base_T_robot), unit_of(brand)
        with self._desk.control(_SOURCE) as cell:
            if request == "trigger":
                return [cell.trigger()]
            if request == "next":
                pick = cell.next_pick()
                above = numbers_of(robot_T_base @ pick.base_T_above, brand)
                grasp = numbers_of(robot_T_base @ pick.grasp.base_T_grasp, brand)
                return [pick.left, pick.grasp.opening / unit, *above, *grasp, *above]
            if request in ("done", "failed"):
                cell.report_pick(request == "done")
                return []
            if request == "sample":
                return [cell.add_sample(self._base_T_robot @ pose_of(numbers, brand))]
            if request == "solve":
                camera, residual = cell.solve_calibration()
                is_fixed = self._desk.config().camera.mount == "fixed"
                camera = robot_T_base @ camera if is_fixed else camera
                return [residual / unit, *numbers_of(camera, brand)]
            raise InputError(request)


async def _words(reader: asyncio.StreamReader) -> list[str]:
    """Robots end a line with a carriage return, a line feed or both, and put a pose in brackets."""
    line = b""
    while (byte := await reader.readexactly(1)) not in b"\r\n" or not line.strip():
        if len(line := line + byte) > LONGEST_REQUEST:
            raise ValueError("too long a line")
    return re.findall(r"[^\s,()\[\]]+", line.decode("latin-1").lower().replace("p[", "[")) or [""]


def _line(code: str, *numbers: float) -> bytes:
    """As URScript's `socket_read_ascii_float` takes it. No robot reads an exponent."""
    texts = [str(n) if isinstance(n, int) else f"{n:.6f}" for n in (number_of(code), *numbers)]
    return f"({', '.join(texts)})\r\n".encode()
