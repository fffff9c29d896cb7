import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from PIL import Image

from bin_picking.cli import requirements
from bin_picking.cli.main import main
from bin_picking.io.resources import find_config
from bin_picking.pick_log.reader import read_log
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.graph import SIMULATED_NODES


@pytest.fixture
def start_demo(tmp_path):
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "bin_picking", "demo", "--out", tmp_path, *arguments]
        # A shell's background job ignores Ctrl-C, and would pass that on.
        hear = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        started.append(subprocess.Popen(command, stdout=-1, stderr=-1, text=True, preexec_fn=hear))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def nodes_of(process):
    """The process ids of the demo's nodes, by name, once all have been started."""

    def children():
        ids = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        commands = {int(pid): read_proc(pid, "cmdline") for pid in ids}
        return {
            name: pid
            for name in SIMULATED_NODES
            for pid, command in commands.items()
            if f"bin_picking.ros.nodes.{name}" in command
        }

    assert wait_until(lambda: len(children()) == len(SIMULATED_NODES), 120)
    return children()


def read_proc(pid, entry):
    try:
        return Path(f"/proc/{pid}/{entry}").read_text().split("\0")
    except OSError:
        return [""]


def logs(out):
    return "".join(log.read_text() for log in out.glob("logs/*.log"))


def any_alive(nodes):
    return any(read_proc(pid, "cmdline") != [""] for pid in nodes.values())


@pytest.mark.parametrize(
    "options",
    ["", "--arm scara --camera wrist --gripper vacuum --part block --count 2"],
    ids=["default", "other"],
)
def test_the_arm_empties_the_bin(start_demo, tmp_path, options):
    process = start_demo(*options.split(), "--json")
    nodes = nodes_of(process)
    output, progress = process.communicate(timeout=900)
    assert process.returncode == 0, progress
    result = json.loads(output)
    assert list(result) == ["attempts", "successes", "remaining", "collisions", "planner"]
    assert (result["remaining"], result["collisions"]) == (0, 0)
    assert 0 < result["successes"] <= result["attempts"]
    assert "Pick 1" in progress
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["reason"] == "empty" and result.items() <= summary.items()
    assert Image.open(tmp_path / "animation.gif").n_frames > 10
    assert not any_alive(nodes)
    assert "Traceback" not in logs(tmp_path)


def test_known_parts_are_set_on_their_target(start_demo, tmp_path):
    process = start_demo("--cad", "--count", "3")
    output, progress = process.communicate(timeout=900)
    assert process.returncode == 0, progress
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["remaining"], summary["collisions"], len(summary["placements"])) == (0, 0, 3)
    assert all(one["millimetres"] < 2 and one["degrees"] < 3 for one in summary["placements"])
    assert "3 were set at the target" in output


def test_it_keeps_to_its_own_domain_and_leaves_no_orphan_when_killed(start_demo, monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    process = start_demo()
    nodes = nodes_of(process)
    assert wait_until(lambda: len(read_proc(nodes["cell"], "environ")) > 1, 30)
    environment = read_proc(nodes["cell"], "environ")
    assert f"ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}" not in environment
    assert "ROS_STATIC_PEERS=localhost" not in environment
    process.kill()
    assert wait_until(lambda: not any_alive(nodes), 60)


def test_ctrl_c_stops_every_node_in_mid_run(start_demo, tmp_path):
    process = start_demo()
    nodes = nodes_of(process)
    assert any("Pick 1" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=120)
    assert (process.returncode, any_alive(nodes)) == (130, False)
    assert "Traceback" not in errors + logs(tmp_path)
    with read_log(tmp_path / "picks.sqlite") as log:
        assert {code for (code,) in log.query("SELECT code FROM attempts")} <= {"ok", "stopped"}
    assert [path.name for path in tmp_path.glob("*picks*")] == ["picks.sqlite"]


def test_a_crashed_node_is_named_and_the_rest_are_stopped(start_demo):
    process = start_demo("--json")
    nodes = nodes_of(process)
    os.kill(nodes["segmentation"], signal.SIGKILL)
    output, errors = process.communicate(timeout=120)
    assert (process.returncode, output, any_alive(nodes)) == (1, "", False)
    assert "segmentation was killed" in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--arm", "delta"], "six-axis"),
        (["--gripper", "claw"], "vacuum"),
        (["--part", "absent.stl"], "absent.stl"),
        (["--count", "-1"], "--count"),
        (["--seed", "-1"], "--seed"),
        (["--cad", "--part", "mixed"], "one kind of part"),
        (["--forest", "absent.npz"], "absent.npz"),
        (["--method", "planar", "--gripper", "vacuum"], "parallel"),
        (["--out", __file__], "cannot write"),
    ],
)
def test_bad_input_is_one_line_before_anything_starts(arguments, words, tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path / "out"), *arguments]) == 2
    output, errors = capsys.readouterr()
    assert output == "" and errors.count("\n") == 1 and words in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("absent", "words"), [("rclpy", "needs rclpy"), ("mujoco", "[sim]")])
def test_it_says_how_to_get_what_is_not_installed(absent, words, monkeypatch, capsys):
    monkeypatch.setattr(requirements, "find_spec", lambda name: name != absent)
    assert main(["demo"]) == 1
    assert words in capsys.readouterr().err


def test_a_users_own_cell_is_rehearsed_and_its_log_left_alone(start_demo, tmp_path):
    own = tmp_path / "own"
    own.mkdir()
    (own / "hand.yaml").write_bytes(find_config("grippers", "parallel").read_bytes())
    text = find_config("cells", "scara").read_text().replace("speed: 1.0", "speed: 0.7")
    (own / "cell.yaml").write_text(text.replace(": parallel", ": hand.yaml") + "log: real.sqlite\n")
    demo = start_demo("--cell", own / "cell.yaml", "--part", "block", "--count", "2", "--json")
    out, err = demo.communicate(timeout=900)
    assert demo.returncode == 0, err
    verdict = json.loads(out)["verdict"]
    assert verdict["cleared"] == 1 and 100 < verdict["picks_per_hour"] < 1500
    assert (tmp_path / "animation.gif").exists() and not (own / "real.sqlite").exists()
