"""One simulated cell from `bin-picking run`, with a browser and with PLCs."""

import copy
import io
import json
import os
import signal
import socket
import urllib.error
import urllib.request
import zipfile
from importlib.util import find_spec

import pytest
from playwright.sync_api import expect
from pyModbusTCP.client import ModbusClient
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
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
    SPEED,
    START,
    STOP,
    ModbusPlc,
    OpcuaPlc,
    RunningCell,
    shipped_cell,
)
from std_srvs.srv import Trigger

from bin_picking.cli.main import main
from bin_picking.grasping.cad.database import load_database
from bin_picking.ros.runtime.calls import ServiceCaller

MARKUP = "<img src=x onerror=alert(1)>"
HAS_OPCUA = bool(find_spec("asyncua"))
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    folder, values = tmp_path_factory.mktemp("line"), shipped_cell()
    assert main(["database", "make", str(folder / "grasps.yaml"), "--model", BLOCK]) == 0
    loose = values["recipes"]["default"]
    tray = {"columns": 2, "column_step": [0.07, 0, 0]}
    cad = {"mesh": BLOCK, "grasps": "grasps.yaml", "target": {"xyz": [0.40, 0.30, 0.0]}}
    values["recipes"] = {MARKUP: loose, "tray": loose | {"cad": cad | {"tray": tray}}}
    values |= {"line": {"max_speed": 1.0, "heartbeat_timeout": 2}, "recording": {"keep_free": 0}}
    interfaces = ["web", "modbus", *["opcua"] * HAS_OPCUA]
    pile = "--part", BLOCK, "--count=4", "--real-time-factor=4"
    with RunningCell(folder, values, interfaces, *pile) as running:
        running.url = f"http://localhost:{running.ports['web']}/"
        yield running


def request(cell, path, body=None, **headers):
    """The status and the answer."""
    headers = {"Content-Type": "application/json"} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(cell.url + path, data, headers)) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read()


def state_of(cell):
    status, answer = request(cell, "state")
    return json.loads(answer) if status == 200 else {}


def set_fault(cell, fault):
    with cell.node() as node:
        caller = ServiceCaller(node, SetParameters, "sim_cell/set_parameters", "simulator")
        asked = SetParameters.Request(
            parameters=[Parameter("fault", value=fault).to_parameter_msg()]
        )
        assert caller.call(asked, PATIENCE).results[0].successful


def open_page(browser, cell, width, height):
    page = browser.new_context(viewport={"width": width, "height": height}).new_page()
    page.complaints = []
    page.on("pageerror", lambda error: page.complaints.append(error))
    page.on("request", lambda one: one.url.startswith(cell.url) or page.complaints.append(one.url))
    page.goto(cell.url)
    page.press_button = lambda name: page.get_by_role("button", name=name, exact=True).click()
    return page


def photograph(cell, name, *pages):
    for page in pages:
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        page.screenshot(path=cell.file.with_name(f"{name}-{page.viewport_size['width']}.png"))


def test_an_operator_pauses_meets_a_fault_and_empties_the_bin_from_two_pages(cell, browser):
    desk, tablet = pages = open_page(browser, cell, 1366, 768), open_page(browser, cell, 768, 1024)
    expect(desk.locator("#state")).to_have_text("Ready")
    expect(tablet.locator("#recipe option").first).to_have_text(MARKUP)
    desk.press_button("Start")
    tablet.press_button("Pause")
    expect(desk.locator("#state")).to_have_text("Paused")
    desk.reload()
    expect(desk.locator("#state")).to_have_text("Paused")
    set_fault(cell, "controller_aborts")
    desk.press_button("Resume")
    expect(tablet.locator("#state")).to_have_text("Needs help")
    expect(tablet.locator("#advice")).to_contain_text("press Start")
    expect(tablet.locator("#scan")).to_be_visible()
    photograph(cell, "fault", *pages)
    set_fault(cell, "")
    tablet.press_button("Start")
    expect(desk.locator("#successes")).to_have_text("1")
    photograph(cell, "picking", *pages)
    for page in pages:
        expect(page.locator("#state")).to_have_text("Bin empty")
    assert cell.count("attempts WHERE code = 'ok'") == 4

    tablet.context.set_offline(True)
    expect(tablet.locator("#state")).to_have_text("No connection")
    with desk.expect_response("**/command"):
        desk.press_button("Refill the bin")
    desk.locator("#recipe").select_option(label="tray")
    tablet.context.set_offline(False)
    expect(tablet.locator("#tray_words")).to_have_text("2 of 2")
    tablet.press_button("New tray")
    expect(desk.locator("#tray_words")).to_have_text("0 of 2")
    assert not desk.complaints + tablet.complaints
    tablet.context.close(), desk.context.close()


def test_an_engineer_finds_the_failure_its_bag_the_checks_and_the_parts_grasps(cell, browser):
    page = open_page(browser, cell, 1366, 900)
    cell.await_(lambda: b'"bag"' in request(cell, "failures")[1])
    page.get_by_role("link", name="Engineer").click()
    expect(page.locator("#failures")).to_contain_text("controller_aborted")
    bag = request(cell, page.get_by_role("link", name="Its bag").first.get_attribute("href"))[1]
    assert any(name.endswith(".mcap") for name in zipfile.ZipFile(io.BytesIO(bag)).namelist())
    path, switch = cell.file.with_name("grasps.yaml"), page.locator("#grasps input").first
    before = path.read_text()
    switch.uncheck()
    cell.await_(lambda: load_database(path).priorities[0] == 0)
    page.press_button("Check the cell file")
    expect(page.locator("#findings")).to_contain_text("can pick from the centre")
    photograph(cell, "engineer", page)
    switch.check()
    cell.await_(lambda: load_database(path).priorities[0] == 0.9)
    assert path.read_text().splitlines()[:12] == before.splitlines()[:12]

    page.goto(cell.url + "report")
    expect(page.locator("#stoppages")).to_contain_text("Bins emptied: 1.")
    expect(page.locator("#stoppages td").first).to_have_text("controller_aborted")
    assert not page.complaints
    page.context.close()


def test_the_support_file_lists_what_it_holds_and_has_no_mesh_unless_asked(cell):
    for query, meshes in ("", 0), ("?meshes=on", 1):
        archive = zipfile.ZipFile(io.BytesIO(request(cell, f"support.zip{query}")[1]))
        listed = [
            line.partition(": ")[0] for line in archive.read("CONTENTS.txt").decode().split("\n")
        ]
        assert set(archive.namelist()) - set(listed) == {"CONTENTS.txt"}
        assert "logs/cell.log" in listed and sum(name.endswith(".obj") for name in listed) == meshes


def test_a_plc_fills_a_tray_by_the_handshake_and_across_a_restart(cell):
    with ModbusPlc(cell) as plc:
        assert [plc.ask(RECIPE, 9), plc.ask(SPEED, 101), plc.ask(LOAD), plc.ask(99)] == [
            404,
            405,
            403,
            405,
        ]
        assert plc.ask(RECIPE, 2) == plc.ask(NEW_TRAY) == plc.ask(FETCH) == 0
        plc.await_(handshake=HOLDING)
        assert b"not_in_control" in request(cell, "command", {"name": "load"})[1]
        plc.await_cycles(10)
        assert (plc.inputs["successes"], plc.inputs["tray_filled"]) == (0, 0)
        assert plc.run(LOAD) == 112
        assert [plc.inputs[key] for key in ("handshake", "successes", "tray_filled")] == [
            LOADED,
            1,
            1,
        ]

        os.kill(cell.pids()["cell"], signal.SIGKILL)
        plc.await_(state=IDLE, recipe=1)
        assert plc.ask(RECIPE, 2) == 0 and plc.inputs["tray_filled"] == 1
        assert plc.run(START) == 115 and plc.inputs["tray_filled"] == plc.inputs["tray_slots"] == 2
        assert cell.count("attempts WHERE code = 'ok' AND recipe = 'tray'") == 2
        assert plc.ask(RELEASE) == 0
    with cell.node() as node:
        score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        score = json.loads(score.call(Trigger.Request(), PATIENCE).message)
    assert [one["slot"] for one in score["placements"]] == [0, 1]
    assert score["misplaced"] == score["collisions"] == 0 and "cell ended" in cell.said()


@pytest.mark.parametrize("kind", [ModbusPlc, OpcuaPlc])
def test_no_command_runs_twice_or_late_and_a_silent_plc_pauses_the_cell(cell, kind):
    if kind is OpcuaPlc and not HAS_OPCUA:
        pytest.skip("asyncua has no release for this Python")
    with kind(cell) as plc:
        assert plc.ask(RECIPE, 1) == plc.ask(REFILL) == 0
        attempts, beat = cell.count("attempts"), plc.inputs["heartbeat"]
        assert plc.run(PICK_ONE) == 112
        plc.await_cycles(25)
        assert cell.count("attempts") == attempts + plc.inputs["successes"] == attempts + 1
        assert plc.inputs["heartbeat"] != beat

        assert plc.ask(SPEED, 25) == plc.ask(START) == 0
        plc.is_connected = False
        cell.await_(lambda: state_of(cell).get("state") in ("pausing", "paused"))
        plc.send(SPEED, 100)  # It stands in the outputs when the cable comes back.
        plc.is_connected = True
        assert plc.result() == 413 and plc.inputs["speed"] == 25
        assert plc.ask(SPEED, 100) == 0
        plc.await_(state=PAUSED)
        assert request(cell, "command", {"name": "stop"})[0] == 200
        plc.await_(state=IDLE, ending=114)
        assert plc.ask(STOP) == plc.ask(RELEASE) == 0


def test_another_site_and_a_broken_client_are_refused_and_nothing_moves(cell):
    attempts, start = cell.count("attempts"), {"name": "start"}
    assert request(cell, "command", start, Origin="http://elsewhere.example")[0] == 403
    assert request(cell, "command", start, Content_Type="text/plain")[0] == 403
    assert request(cell, "state", Host="elsewhere.example")[0] == 403
    assert request(cell, "support.zip", Sec_Fetch_Site="cross-site")[0] == 403
    assert request(cell, "command", start | {"padding": "x" * 2000})[0] == 413
    assert request(cell, "command", b"{")[0] == request(cell, "bags/cell.zip")[0] == 400
    with socket.create_connection(("127.0.0.1", cell.ports["modbus"])) as junk:
        junk.sendall(b"POST / HTTP/1.1\r\n\r\n")
        assert junk.recv(9) == b""
    client = ModbusClient("127.0.0.1", cell.ports["modbus"])
    assert client.read_input_registers(19, 2) is None and client.last_except == 2
    assert client.read_coils(0) is None and client.last_except == 1
    assert client.read_input_registers(3) == [IDLE] and cell.count("attempts") == attempts


def test_a_recipe_is_added_with_no_restart_and_a_broken_edit_leaves_the_old_ones(cell):
    good, pids = copy.deepcopy(cell.values), cell.pids()
    for change, words in (
        ({"bin": "other"}, "names the bin"),
        ({"place": {"xyz": [3, 0, 0]}}, "place"),
    ):
        cell.write(good | {"recipes": good["recipes"] | {"new": good["recipes"][MARKUP] | change}})
        cell.await_(lambda words=words: words in state_of(cell).get("notice", ""))
        assert len(state_of(cell)["recipes"]) == 2
    new = good["recipes"][MARKUP] | {"method": "graspability", "number": 7}
    cell.write(good | {"recipes": good["recipes"] | {"new": new}})
    cell.await_(lambda: state_of(cell).get("notice") == "")
    for name, argument in ("refill", 0), ("recipe", 7), ("pick_one", 0):
        assert request(cell, "command", {"name": name, "argument": argument})[0] == 200
    cell.await_(lambda: state_of(cell).get("state") == "idle")
    assert cell.count("attempts WHERE recipe = 'new' AND method = 'graspability'") == 1
    assert cell.pids() == pids
