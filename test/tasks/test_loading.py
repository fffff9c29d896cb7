"""A tray's slots across stops and restarts, and a machine's handshake."""

import pytest
from toy_cell import ToyCell

from bin_picking.errors import CellError
from bin_picking.outcomes import Outcome
from bin_picking.settings.cad import CadConfig
from bin_picking.tasks.loading import FETCHING, Loader
from bin_picking.tasks.tray import Tray

STEPS = {"column_step": (0.05, 0, 0), "row_step": (0, 0.04, 0), "layer_step": (0, 0, 0.02)}


def cad_with(**tray):
    return CadConfig(mesh="part.stl", target={"xyz": (0.4, 0.3, 0)}, tray=STEPS | tray)


class LoadingCell(ToyCell):
    """Each of its `mishaps` befalls one placing."""

    def __init__(self, parts, mishaps=()):
        super().__init__({x / 10: 0 for x in range(parts)})
        self.mishaps, self.slots, self.holds = list(mishaps), [], False

    def load(self, loader, **options):
        loader.aim_at = lambda aim: setattr(self, "aim", aim)
        summary = self.run(loader=loader, **options)
        loader.finish(summary.reason.code)
        return summary.reason.code

    def is_holding(self):
        return self.holds

    def place(self):
        self.holds = True
        if not self.aim.is_free:
            return Outcome("target_occupied")
        mishap = self.mishaps.pop(0) if self.mishaps else "ok"
        self.holds = mishap == "stop on the way"
        self.slots += [self.aim.slot] * (mishap in ("ok", "stop after letting go"))
        if mishap.startswith("stop"):
            raise CellError("stopped", mishap)
        return Outcome(mishap)


def test_slots_run_along_a_row_then_by_rows_and_then_by_layers():
    cad = cad_with(columns=3, rows=2, layers=2)
    slots = [
        (0.4 + 0.05 * c, 0.3 + 0.04 * r, 0.02 * k) for k in (0, 1) for r in (0, 1) for c in range(3)
    ]
    for slot, place in enumerate(slots):
        assert cad.slot_pose(slot)[:3, 3] == pytest.approx(place)
    with pytest.raises(ValueError, match="one place"):
        cad_with(columns=2, column_step=(0, 0, 0))


def test_no_slot_is_used_twice_or_skipped_whenever_the_cell_restarts(tmp_path):
    cad, path = cad_with(columns=4, rows=6), tmp_path / "tray.json"
    mishaps = ["ok", "stop on the way", "set_aside", "dropped", "stop after letting go"] * 4
    cell = LoadingCell(50, mishaps)
    assert (cell.load(Loader(Tray(cad, path))), cell.tried) == ("tray_full", [])
    Tray(cad, path).renew()
    endings = [cell.load(Loader(Tray(cad, path))) for _ in range(9)]
    assert endings == ["stopped"] * 8 + ["tray_full"] and cell.slots == list(range(24))


@pytest.mark.parametrize("text", ["", "[1]", '{"version": 1}', None])
def test_a_tray_whose_count_is_lost_or_of_another_layout_is_full(tmp_path, text):
    path = tmp_path / "tray.json"
    Tray(cad_with(columns=3), path).renew()
    if text is not None:
        path.write_text(text)
    assert Tray(cad_with(columns=2 if text is None else 3), path).is_full


def test_a_fetched_part_waits_for_each_load_and_only_a_good_one_ends_the_task():
    cell, loader, waits = LoadingCell(5, ["dropped"]), Loader(handshake=FETCHING), []
    with pytest.raises(CellError, match="No fetched part"):
        loader.load()

    def machine(_):
        waits.append((loader.handshake, len(cell.slots)))
        loader.load()

    assert cell.load(loader, sleep=machine) == "limit_reached"
    assert (waits, loader.handshake, len(cell.slots)) == ([("holding", 0)] * 2, "loaded", 1)


def test_a_stop_in_the_machine_is_not_reported_as_loaded():
    cell, loader = LoadingCell(5, ["stop after letting go"]), Loader(handshake=FETCHING)
    assert cell.load(loader, sleep=lambda _: loader.load()) == "stopped"
    assert loader.handshake == "interrupted"
