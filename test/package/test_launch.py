"""`colcon build`, then `ros2 launch`, in a workspace of the test's own."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from pyModbusTCP.client import ModbusClient
from running_cell import IDLE, free_port
from std_srvs.srv import Trigger

from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES, SIMULATED_NODES
from bin_picking.ros.runtime.session import background_node

pytestmark = pytest.mark.ros2_launch

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 900


class Workspace:
    def __init__(self, folder):
        self.folder = folder

    def build(self, *flags):
        command = ["colcon", "build", "--paths", ROOT, *flags, "--cmake-args"]
        command += [f"-DPython3_EXECUTABLE={sys.executable}", "-DBUILD_TESTING=OFF"]
        subprocess.run(command, cwd=self.folder, check=True)
        return self

    def start(self, *command, **options):
        sourced = ["bash", "-c", 'source install/local_setup.bash && exec "$@"', "-", *command]
        return subprocess.Popen(sourced, cwd=self.folder, text=True, **options)

    def output(self, *command):
        process = self.start(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        return process.communicate(timeout=PATIENCE)[0]

    @contextlib.contextmanager
    def launch(self, log, *arguments):
        """Ends it as Ctrl-C would, and expects every node to end cleanly."""
        with log.open("w") as file:
            process = self.start(
                *("ros2", "launch", "--noninteractive", "bin_picking", *arguments),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=os.environ | {"ROS_LOG_DIR": str(log.parent), "PYTHONUNBUFFERED": "1"},
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(120)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            print(log.read_text())
        assert process.returncode == 0 and "process has died" not in log.read_text()


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return Workspace(tmp_path_factory.mktemp("workspace")).build()


@contextlib.contextmanager
def simulation(workspace, log, namespace, *arguments):
    """Gives the cell's client, and a function that returns the simulator's own score."""
    joined = (f"domain:={os.environ['ROS_DOMAIN_ID']}", "real_time_factor:=3")
    named = [f"namespace:={namespace}"] if namespace else []
    with (
        workspace.launch(log, "sim.launch.py", *joined, *named, *arguments) as launch,
        background_node(namespace=namespace) as node,
    ):
        cell, score = CellClient(node), ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
        wait_until(lambda: launch.poll() is not None or cell.is_ready(), PATIENCE)
        assert cell.is_ready()
        yield cell, lambda: json.loads(score.call(Trigger.Request(), PATIENCE).message)


@pytest.mark.moveit
@pytest.mark.parametrize("arm", ["scara", "six-axis"])
def test_each_arm_empties_a_bin_with_moveit(workspace, tmp_path, arm):
    with simulation(workspace, tmp_path / "log", "", f"cell:={arm}") as (cell, score):
        summary, result = cell.empty_bin(), score()
        print(arm, cell.status.planner, summary, result)
        assert cell.status.planner == "moveit" and summary.reason.code == "empty"
        assert result["remaining"] == result["collisions"] == 0 and result["successes"] > 0


def test_two_cells_work_side_by_side_in_two_namespaces(workspace, tmp_path):
    with (
        simulation(workspace, tmp_path / "a", "left", "cell:=scara", "count:=2") as (left, ours),
        simulation(workspace, tmp_path / "b", "right", "cell:=six-axis-wrist", "count:=3") as other,
    ):
        right, theirs = other
        assert left.empty_bin(max_attempts=1).attempts == 1
        assert (theirs()["attempts"], theirs()["remaining"]) == (0, 3)
        left.start()
        assert right.empty_bin().reason.code == "empty"
        assert wait_until(lambda: left.status.ending.code == "empty", PATIENCE)
        assert [
            score()[key] for score in (ours, theirs) for key in ("remaining", "collisions")
        ] == [0] * 4


def test_the_simulation_leaves_the_callers_domain_and_network(workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    log = tmp_path / "log"

    def started():
        return re.findall(r"process started with pid \[(\d+)\]", log.read_text())

    with workspace.launch(log, "sim.launch.py", "count:=1"):
        assert wait_until(lambda: len(started()) == len(SIMULATED_NODES), PATIENCE)
        domain = re.search(r"ROS_DOMAIN_ID=(\d+)", log.read_text())[1]
        assert domain != os.environ["ROS_DOMAIN_ID"]
        for pid in started():
            variables = Path("/proc", pid, "environ").read_text().split("\0")
            assert {f"ROS_DOMAIN_ID={domain}", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"} < {
                *variables
            }
            assert "ROS_STATIC_PEERS=localhost" not in variables
        assert wait_until(lambda: "Simulating" in log.read_text(), PATIENCE)
    refusal = workspace.output("ros2", "launch", "bin_picking", "sim.launch.py", "domain:=0")
    assert "a simulation's domain is from" in refusal and "process started" not in refusal


def test_a_real_cell_starts_no_simulator_and_waits(workspace, tmp_path):
    log = tmp_path / "log"
    with (
        workspace.launch(log, "cell.launch.py", "cell:=example", "namespace:=real"),
        background_node(namespace="real") as node,
    ):
        cell = CellClient(node)
        assert wait_until(lambda: cell.status and not cell.status.missing, PATIENCE)
        names = {name for name, _ in node.get_node_names_and_namespaces()}
        assert set(CELL_NODES) < names and "sim_cell" not in names
        assert cell.status.state == "idle" and cell.status.speed == pytest.approx(0.1)


def test_the_launch_file_serves_a_plc(workspace, tmp_path):
    port = free_port()
    with simulation(workspace, tmp_path / "log", "plc", "count:=1", f"modbus:={port}"):
        state = partial(ModbusClient("127.0.0.1", port).read_input_registers, 3)
        assert wait_until(lambda: state() == [IDLE], PATIENCE)


def test_rviz_joins_the_namespace(workspace, tmp_path, monkeypatch):
    """A program that notes its arguments stands in for it, as there is no screen."""
    note = f'echo "$ROS_DOMAIN_ID $*" >> {tmp_path}/started\n'
    for name, text in {
        "share/ament_index/resource_index/packages/rviz2": "",
        "lib/rviz2/rviz2": f"#!/bin/sh\n{note}",
        "started": "",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")

    log, started = tmp_path / "log", tmp_path / "started"
    with workspace.launch(log, "sim.launch.py", "namespace:=a", "rviz:=true"):
        assert wait_until(lambda: started.read_text().count("\n") == 1, PATIENCE)
        assert wait_until(lambda: "Simulating" in log.read_text(), PATIENCE)
    rviz = started.read_text()
    domain = re.search(r"ROS_DOMAIN_ID=(\d+)", log.read_text())[1]
    assert rviz.startswith(f"{domain} -d ") and Path(rviz.split()[2]).is_file()
    assert {"__ns:=/a", "/tf:=tf", "/tf_static:=tf_static"} < set(rviz.split())


def test_a_bad_cell_file_ends_the_whole_launch(workspace):
    launch = ("ros2", "launch", "bin_picking", "cell.launch.py")
    assert "missing required argument 'cell'" in workspace.output(*launch)
    assert "absent.yaml: no such file" in workspace.output(*launch, "cell:=absent.yaml")


def assert_our_init_file_and_the_interfaces_share_one_package(workspace):
    # Without the checkout, which the scripts' environment puts on the path.
    show = (
        f"import sys; sys.path = [path for path in sys.path if path != {str(ROOT)!r}]\n"
        "import bin_picking.msg, bin_picking.ros.runtime.graph\n"
        "print(bin_picking.msg.__file__, bin_picking.__file__, bin_picking.__doc__)"
    )
    shown = workspace.output(sys.executable, "-c", show)
    assert shown.count(str(workspace.folder)) == 2 and "empty a bin" in shown
    assert "Errors: 0" in workspace.output("bin-picking", "doctor", "--cell=scara", "--offline")


def test_a_plain_install_is_whole(workspace):
    assert_our_init_file_and_the_interfaces_share_one_package(workspace)


def test_a_symlink_install_is_whole_and_leaves_the_source_alone(tmp_path):
    source = (ROOT / "bin_picking" / "__init__.py").read_text()
    workspace = Workspace(tmp_path).build("--symlink-install")
    assert_our_init_file_and_the_interfaces_share_one_package(workspace)
    assert (ROOT / "bin_picking" / "__init__.py").read_text() == source
