"""The one table of what the page, a PLC and a robot may ask. No number in it ever changes."""

from collections.abc import Callable
from typing import NamedTuple

from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.client import CellClient
from bin_picking.settings.cell import CellConfig
from bin_picking.tasks import loading

# Each is known by its place, from 0.
STATES = ("not_ready", "idle", "running", "pausing", "paused", "stopping")
HANDSHAKES = (
    *("", loading.FETCHING, loading.HOLDING, loading.LOADING),
    *(loading.LOADED, loading.INTERRUPTED),
)
SOURCES = ("", "page", "modbus", "opcua", "robot")


class Command(NamedTuple):
    number: int
    run: Callable[[CellClient, CellConfig, int], None]  # The last is the command's argument.


def _choose_recipe(cell: CellClient, config: CellConfig, number: int) -> None:
    if (name := config.recipe_numbers().get(number)) is None:
        raise CellError(Code.UNKNOWN_RECIPE, f"No recipe has the number {number}.")
    if cell.status and cell.status.state != "idle":  # The line would take the change for made.
        raise CellError(Code.BUSY, "The recipe changes only between tasks; stop this one first.")
    cell.set_recipe(name)


def top_speed(config: CellConfig) -> int:
    """In percent."""
    return max(int(100 * (config.line.max_speed or config.arm.speed) + 1e-6), 1)


def _set_speed(cell: CellClient, config: CellConfig, percent: int) -> None:
    if not 1 <= percent <= (top := top_speed(config)):
        raise CellError(Code.BAD_INPUT, f"The speed is from 1 to {top}%, as line.max_speed says.")
    cell.set_speed(percent / 100)


def _button(number: int, press: Callable[[CellClient], None]) -> Command:
    return Command(number, lambda cell, config, argument: press(cell))


COMMANDS = {
    "start": _button(1, CellClient.start),
    "pause": _button(2, CellClient.pause),
    "resume": _button(3, CellClient.resume),
    "stop": _button(4, CellClient.stop),
    "pick_one": _button(5, CellClient.pick_one),
    "recipe": Command(6, _choose_recipe),
    "speed": Command(7, _set_speed),
    "fetch": _button(8, CellClient.fetch),
    "load": _button(9, CellClient.load),
    "new_tray": _button(10, CellClient.new_tray),
    "target_free": _button(11, CellClient.confirm_target_free),
    "release": _button(12, lambda cell: None),  # Of control, which the desk sees to.
    "refill": _button(13, CellClient.refill),
}
BY_NUMBER = {command.number: name for name, command in COMMANDS.items()}
