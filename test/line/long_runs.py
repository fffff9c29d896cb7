"""The line's long checks. They take hours, so they run only when this file is named.

scripts/test test/line/long_runs.py -n0 -s
"""

import json
import os
import signal
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from running_cell import (
    BLOCK,
    FETCH,
    HOLDING,
    IDLE,
    LOAD,
    LOADED,
    NEW_TRAY,
    PATIENCE,
    PAUSED,
    PICK_ONE,
    RECIPE,
    REFILL,
    RELEASE,
    RESUME,
    START,
    ModbusPlc,
    OpcuaPlc,
    RunningCell,
    shipped_cell,
)
from std_srvs.srv import Trigger

from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import ServiceCaller
from bin_picking.settings.cell import load_cell

LOOSE, TRAY, TRAY_FULL = 1, 2, 115
HOUR, PAUSE = 3600, 180  # Seconds. The pause is between bins, once the job is done.


def running(folder, *options):
    values = shipped_cell()
    loose = values["recipes"]["default"]
    tray = {"columns": 4, "rows": 6, "column_step": [0.065, 0, 0], "row_step": [0, 0.05, 0]}
    cad = {"mesh": BLOCK, "target": {"xyz": [0.2, -0.42, 0.0]}, "tray": tray}
    values["recipes"] = {"loose": loose, "tray": loose | {"cad": cad}}
    values["fixtures"]["table"]["size"][1] = 1.2
    values["line"] = {"max_speed": 1.0, "heartbeat_timeout": 3}
    interfaces = ["web", "modbus", "opcua"]
    return RunningCell(folder, values, interfaces, "--part", BLOCK, "--count=20", *options)


@contextmanager
def five_pages(cell, browser):
    """On a line they are on other computers, so their drawing yields to the cell."""
    pages = [browser.new_page() for _ in range(5)]
    for page in pages:
        page.goto(f"http://localhost:{cell.ports['web']}/")
    for process in psutil.Process().children(recursive=True):
        if "chrom" in process.name():
            process.nice(19)
    yield
    for page in pages:
        assert page.locator("#state").inner_text() != "No connection"
        page.close()


def ask_simulator(cell, service):
    with cell.node() as node:
        caller = ServiceCaller(node, Trigger, service, "simulator")
        return caller.call(Trigger.Request(), PATIENCE).message


def finish(plc):
    """The count of the task that is running, once it has ended."""
    plc.cell.await_(lambda: plc.inputs["state"] == IDLE, 10 * PATIENCE)
    plc.await_cycles(5)
    return plc.inputs["successes"]


def one_bin(plc):
    """After a stoppage the arm is not home, so the operator unlocks it and the start follows."""
    if plc.ask(REFILL):
        print("No refill after the ending", plc.inputs["ending"], flush=True)
        ask_simulator(plc.cell, "dashboard_client/unlock_protective_stop")
    assert plc.ask(START) == 0
    return finish(plc)


def job(cell, kind):
    before = cell.count("attempts WHERE code = 'ok'")
    with kind(cell) as plc:
        assert plc.ask(RECIPE, TRAY) == plc.ask(REFILL) == plc.ask(NEW_TRAY) == 0
        counted = 0
        while plc.inputs["ending"] != TRAY_FULL or not counted:
            assert plc.ask(START) == 0
            counted += finish(plc)
            if plc.inputs["ending"] != TRAY_FULL:
                plc.ask(REFILL)
        assert counted == plc.inputs["tray_filled"] == 24
        assert plc.ask(NEW_TRAY) == plc.ask(RECIPE, LOOSE) == plc.ask(REFILL) == plc.ask(START) == 0
        cell.await_(lambda: plc.inputs["successes"] >= 3)
        sequence = plc.outputs
    time.sleep(8)
    with kind(cell) as plc:  # A new connection, which sends the old command once more.
        plc.outputs = sequence
        plc.await_(state=PAUSED)
        plc.await_cycles(20)
        assert plc.ask(RESUME) == 0
        counted += finish(plc)
        while counted < 200:
            counted += one_bin(plc)
        attempts = cell.count("attempts")
        assert plc.ask(REFILL) == plc.ask(PICK_ONE) == 0
        counted += finish(plc)
        plc.await_cycles(200)
        assert cell.count("attempts") == attempts + 1 and plc.ask(RELEASE) == 0
    assert counted == cell.count("attempts WHERE code = 'ok'") - before
    print(f"{kind.__name__}: {counted} parts, as in the log", flush=True)


@pytest.mark.parametrize("kind", [ModbusPlc, OpcuaPlc])
def test_a_job_of_200_parts_and_flat_memory_for_an_hour(tmp_path, browser, kind):
    with running(tmp_path) as cell, five_pages(cell, browser):
        began, sizes = time.monotonic(), []
        job(cell, kind)
        with kind(cell) as plc:
            while time.monotonic() < began + HOUR:
                one_bin(plc)
                pids = cell.pids().items()
                sizes.append(
                    {key: psutil.Process(pid).memory_info().rss >> 20 for key, pid in pids}
                )
                print(round(time.monotonic() - began), "s, MB:", sizes[-1], flush=True)
                time.sleep(min(PAUSE, max(began + HOUR - time.monotonic(), 0)))
        assert "is restarted" not in cell.said()
        assert all(sizes[-1][name] < 1.05 * size for name, size in sizes[0].items())


def test_pages_and_a_plc_hardly_slow_the_cell(tmp_path, browser):
    """Both runs get the same piles. The cell is commanded over ROS, which has no polling."""
    rates = []
    for is_watched in False, True:
        (folder := tmp_path / str(is_watched)).mkdir()
        with running(folder) as cell, ExitStack() as stack:
            if is_watched:
                stack.enter_context(five_pages(cell, browser))
                stack.enter_context(ModbusPlc(cell))
            seconds = picks = 0
            with cell.node() as node:
                client = CellClient(node)
                cell.await_(client.is_ready)
                for _ in range(4):
                    began = time.monotonic()
                    picks += client.empty_bin(max_attempts=15).successes
                    seconds += time.monotonic() - began
                    ask_simulator(cell, "sim_cell/refill")
        rates.append(picks / seconds * HOUR)
    print(f"Picks an hour: {rates[0]:.0f} alone, {rates[1]:.0f} watched")
    assert rates[1] > 0.97 * rates[0]


def test_a_tray_of_24_is_filled_across_a_restart(tmp_path):
    with running(tmp_path, "--real-time-factor=4", "--count=40") as cell, ModbusPlc(cell) as plc:
        assert plc.ask(RECIPE, TRAY) == plc.ask(NEW_TRAY) == plc.ask(START) == 0
        cell.await_(lambda: plc.inputs["tray_filled"] >= 5, 5 * PATIENCE)
        os.kill(cell.pids()["cell"], signal.SIGKILL)
        plc.await_(state=IDLE, recipe=LOOSE)
        assert plc.ask(RECIPE, TRAY) == 0
        while plc.inputs["ending"] != TRAY_FULL:
            assert plc.ask(START) == 0
            finish(plc)
            assert plc.inputs["ending"] == TRAY_FULL or plc.ask(REFILL) == 0
        score = json.loads(ask_simulator(cell, "sim_cell/score"))
    assert [one["slot"] for one in score["placements"]] == [*range(24)]
    assert score["misplaced"] == score["collisions"] == 0


def test_a_chuck_is_loaded_from_the_side_by_the_handshake(tmp_path):
    values = load_cell("tending").model_dump(mode="json", exclude_unset=True)
    pile = "--count=4", "--real-time-factor=4"
    with RunningCell(tmp_path, values, ["modbus"], *pile) as cell, ModbusPlc(cell) as plc:
        for loaded in range(4):
            assert plc.ask(FETCH) == 0
            cell.await_(lambda: plc.inputs["handshake"] == HOLDING, 5 * PATIENCE)
            assert json.loads(ask_simulator(cell, "sim_cell/score"))["at_target"] == loaded
            plc.run(LOAD)
            assert plc.inputs["handshake"] == LOADED
        score = json.loads(ask_simulator(cell, "sim_cell/score"))
    assert (score["at_target"], score["misplaced"], score["collisions"]) == (4, 0, 0)
