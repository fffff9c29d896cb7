import json

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, JointState
from std_srvs.srv import Trigger

import bin_picking.action as action
import bin_picking.msg as msg
from bin_picking.cli.main import main
from bin_picking.errors import InputError
from bin_picking.lab.demos.checkout import NODES
from bin_picking.ros.nodes.barcode_reader import grey_of
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, wait_until
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.sim.parts.groceries import shopping

PATIENCE = 300.0


def test_an_item_is_checked_out_through_the_nodes(tmp_path, capsys):
    (item,) = shopping(1, seed=0)
    (prices := tmp_path / "prices.csv").write_text(f"code,name,price\n{item.code},[red]Tea,2.5\n")
    options = ["--count", "1", "--prices", str(prices), "--out", str(tmp_path), "--json"]
    assert main(["checkout", *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["reason"], result["codes"], result["completed"]) == ("empty", [item.code], 1)
    assert result["collisions"] == 0
    (receipt,) = (json.loads(path.read_text()) for path in (tmp_path / "receipts").iterdir())
    assert (receipt["total"], receipt["items"][0]["name"]) == ("2.50", "[red]Tea")


def test_the_checkout_and_the_cell_take_turns_and_a_cancel_stops_the_arm(tmp_path):
    with NodeProcesses(tmp_path, "till") as nodes, background_node("test", "till") as node:
        nodes.start("sim_checkout", {"cell": "checkout", "count": 1, "real_time_factor": 2.0})
        nodes.start("checkout", {"cell": "checkout", "receipts": tmp_path / "receipts"})
        nodes.start("cell", {"cell": "checkout", "log": tmp_path / "picks.sqlite"})
        for name in NODES:
            nodes.start(name, {"cell": "checkout"})
        heard = {}

        def listen(kind, topic, profile):
            node.create_subscription(kind, topic, lambda now: heard.update({topic: now}), profile)

        def wait(condition):
            assert wait_until(lambda: nodes.check() or condition(), PATIENCE)

        def press(name):
            return ServiceCaller(node, Trigger, name, "test").call(Trigger.Request(), PATIENCE)

        listen(JointState, "joint_states", qos_profile_sensor_data)
        for topic in (statuses := ("cell/status", "checkout/status")):
            listen(msg.CellStatus, topic, qos.LATCHED)
        task = ActionCaller(node, action.Checkout, "checkout/run", "checkout")
        wait(lambda: task.is_ready() and len(heard) == 3)
        wait(lambda: not any(heard[topic].missing for topic in statuses))

        assert press("cell/start").success and press("cell/pause").success
        wait(lambda: heard["cell/status"].state == "paused")
        assert task.run(action.Checkout.Goal(), PATIENCE)[1].outcome.code == "busy"
        assert press("cell/stop").success
        wait(lambda: heard["cell/status"].state == "idle")
        assert (
            task.run(action.Checkout.Goal(recipe="x"), PATIENCE)[1].outcome.code == "unknown_recipe"
        )

        activities = []
        goal = task.send(action.Checkout.Goal(), lambda fed: activities.append(fed.activity))
        wait(lambda: "looking for the barcode" in activities)
        assert press("cell/start").message.startswith("busy")
        goal.cancel()
        wait(goal.ended.done)
        ended = goal.ended.result()
        assert (ended.status, ended.result.outcome.code) == (GoalStatus.STATUS_CANCELED, "stopped")
        assert not ended.result.codes
        wait_until(lambda: False, 0.5)
        halted = np.array(heard["joint_states"].position)
        wait_until(lambda: False, 0.5)
        assert np.allclose(heard["joint_states"].position, halted, atol=1e-3)


@pytest.mark.parametrize(
    ("encoding", "data", "grey"),
    [
        ("yuv422_yuy2", [10, 128, 200, 128], [10, 200]),
        ("yuv422", [128, 10, 128, 200], [10, 200]),
        ("rgb8", [255, 0, 0, 0, 0, 255], [76, 29]),
        ("bgra8", [255, 0, 0, 0, 0, 0, 255, 0], [29, 76]),
    ],
)
def test_a_webcams_encodings_become_grey(encoding, data, grey):
    image = Image(width=2, height=1, step=len(data), encoding=encoding, data=bytes(data))
    assert grey_of(image).tolist() == [grey]


def test_an_unknown_encoding_is_named():
    with pytest.raises(InputError, match="nv21"):
        grey_of(Image(width=2, height=1, step=2, encoding="nv21", data=bytes(2)))
