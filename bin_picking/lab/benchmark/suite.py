"""The field suite: cells as customers have them. No forest has met their parts or sensors."""

from collections.abc import Callable
from dataclasses import replace

from bin_picking.lab.benchmark.bins import Trial
from bin_picking.settings.cell import CellConfig, load_cell
from bin_picking.sim.parts.blanks import BLANKS
from bin_picking.sim.parts.library import GOODS, Finish
from bin_picking.sim.sensors.depth import VGA, DepthSensor
from bin_picking.sim.sensors.stereo import StereoSensor
from bin_picking.sim.sensors.time_of_flight import TimeOfFlightSensor

BRIGHT = 0.85  # The gloss of machined steel.
_SMALL, _TINY = 0.42, 0.3  # Blanks shrink to 25 to 55 mm, and then again with their whole cell.
SENSORS = {
    "structured-light": DepthSensor(mixes_edges=True, blur=0.5),
    "stereo": StereoSensor(),
    "time-of-flight": TimeOfFlightSensor(),
}


def _trial(cell: str, recipe: str, parts: list[str], count: int, sensor: str) -> Trial:
    config: CellConfig = load_cell(cell)
    config = config.model_copy(update={"recipes": {recipe: config.recipe(recipe)}})
    return Trial(config, parts, count, sensor=SENSORS[sensor], moves_camera=True)


def _tight(gloss: float = 0.0) -> Trial:
    trial = _trial("scara", "default", list(BLANKS), 20, "structured-light")
    return replace(trial, finish=Finish(_SMALL, gloss))


def _tiny() -> Trial:
    trial = _trial("small-parts", "default", list(BLANKS), 20, "structured-light")
    lens = replace(VGA, fx=VGA.fx / _TINY, fy=VGA.fy / _TINY)
    sensor = replace(trial.sensor, camera=lens, noise=trial.sensor.noise * _TINY)
    return replace(trial, sensor=sensor, finish=Finish(_SMALL * _TINY))


def _deep() -> Trial:
    return _trial("deep-box", "default", list(BLANKS)[:5], 25, "structured-light")


ROWS: dict[str, Callable[[], Trial]] = {
    "tight": _tight,
    "tiny": _tiny,
    "bright": lambda: _tight(BRIGHT),
    "deep": _deep,
    "deep-bright": lambda: replace(_deep(), finish=Finish(gloss=BRIGHT)),
    "stereo": lambda: _trial("tote", "fingers", [GOODS], 15, "stereo"),
    "stereo-cup": lambda: _trial("tote", "cup", [GOODS], 15, "stereo"),
    "time-of-flight": lambda: _trial("tote", "fingers", [GOODS], 15, "time-of-flight"),
}
