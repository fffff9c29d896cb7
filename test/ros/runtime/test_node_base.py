"""Starting and stopping a node, waiting for a peer, and keeping to a domain of our own."""

import os
import signal
import threading
import time

import pytest
from action_msgs.msg import GoalStatus
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from std_srvs.srv import Trigger

from bin_picking.action import EmptyBin
from bin_picking.errors import CellError, InputError
from bin_picking.ros.runtime import calls
from bin_picking.ros.runtime.calls import ActionCaller, ServiceCaller, wait_until
from bin_picking.ros.runtime.domain import cell_network, is_in_use, private_domain, reserve_domain
from bin_picking.ros.runtime.node import BlockingGroup
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.srv import Capture


@pytest.fixture
def node(request):
    with background_node(namespace=f"test_{abs(hash(request.node.name))}") as made:
        yield made


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_node_quietly_even_during_a_request(tmp_path, node, number):
    with NodeProcesses(tmp_path, node.get_namespace()) as nodes:
        nodes.start("depth_capture", {"cell": "scara"})
        capture = ServiceCaller(node, Capture, "depth_capture/capture", "camera")
        capture.wait_ready(120)
        with pytest.raises(CellError, match="no answer"):
            capture.call(Capture.Request(), 0.3)
        process = nodes.processes["depth_capture"]
        process.send_signal(number)
        process.send_signal(number)
        assert process.wait(60) == 0
        assert "Traceback" not in nodes.log("depth_capture")


@pytest.mark.parametrize(
    ("parameters", "words"), [({}, "no cell file"), ({"cell": "ça va: no"}, "ça va: no: no such")]
)
def test_bad_input_is_one_line_and_status_2(tmp_path, parameters, words):
    with NodeProcesses(tmp_path) as nodes:
        nodes.start("depth_capture", parameters)
        assert nodes.processes["depth_capture"].wait(120) == 2
        (line,) = nodes.log("depth_capture").splitlines()
        assert words in line
        with pytest.raises(InputError, match=words):
            nodes.check()


def test_a_blocking_callback_can_call_a_service_of_its_own_node(node):
    inner = ServiceCaller(node, Trigger, "inner", "inner")
    node.create_service(Trigger, "inner", lambda *_: Trigger.Response(message="from within"))
    node.create_service(
        Trigger, "outer", lambda request, _: inner.call(request, 30), callback_group=BlockingGroup()
    )
    outer = ServiceCaller(node, Trigger, "outer", "outer")
    assert outer.call(Trigger.Request(), 30).message == "from within"


def test_a_failed_callback_is_raised_and_does_not_end_the_serving():
    with pytest.raises(ZeroDivisionError), background_node(namespace="failing") as node:
        node.executor.create_task(lambda: 1 / 0)
        assert node.executor.failed.wait(30)
        node.create_service(Trigger, "alive", lambda *_: Trigger.Response(success=True))
        assert ServiceCaller(node, Trigger, "alive", "peer").call(Trigger.Request(), 30).success


def test_an_absent_peer_is_named(node):
    with pytest.raises(CellError, match="/nobody") as fault:
        ServiceCaller(node, Trigger, "nobody", "camera").call(Trigger.Request(), 0.05)
    assert fault.value.code == "camera_unavailable"


def test_a_goal_that_is_given_up_is_cancelled(node):
    cancelled, interrupt = [], threading.Event()

    def execute(handle):
        if handle.request.recipe == "interrupted":
            interrupt.set()
        if handle.request.recipe == "quick":
            handle.succeed()
        elif wait_until(lambda: handle.is_cancel_requested, 30):
            cancelled.append(handle.request.recipe)
            handle.canceled()
        return EmptyBin.Result(attempts=3)

    ActionServer(
        node,
        EmptyBin,
        "work",
        execute,
        goal_callback=lambda goal: GoalResponse.ACCEPT if goal.recipe else GoalResponse.REJECT,
        cancel_callback=lambda _: CancelResponse.ACCEPT,
    )
    caller = ActionCaller(node, EmptyBin, "work", "arm")
    status, result = caller.run(EmptyBin.Goal(recipe="quick"), 30)
    assert (status, result.attempts) == (GoalStatus.STATUS_SUCCEEDED, 3)
    for recipe, timeout, code in [
        ("", 30, "arm_rejected"),
        ("slow", 0.1, "arm_timeout"),
        ("interrupted", 30, "stopped"),
    ]:
        with pytest.raises(CellError) as fault:
            caller.run(EmptyBin.Goal(recipe=recipe), timeout, interrupt)
        assert fault.value.code == code
    assert cancelled == ["slow", "interrupted"]


def test_waiting_in_a_callback_does_not_spin_the_executor(node):
    def sleep(*_):
        before = time.process_time()
        time.sleep(0.5)
        return Trigger.Response(message=str(time.process_time() - before))

    node.create_service(Trigger, "sleep", sleep, callback_group=BlockingGroup())
    answer = ServiceCaller(node, Trigger, "sleep", "sleeper").call(Trigger.Request(), 30)
    assert float(answer.message) < 0.2


def test_a_private_domain_overrides_the_environment_and_then_restores_it(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    before = dict(os.environ)
    with private_domain() as first, private_domain() as second:
        assert len({first, second, int(before["ROS_DOMAIN_ID"])}) == 3
        assert os.environ["ROS_DOMAIN_ID"] == str(second)
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert os.environ["RMW_IMPLEMENTATION"] == "rmw_fastrtps_cpp"
        assert "ROS_STATIC_PEERS" not in os.environ
    assert dict(os.environ) == before


def test_a_domain_with_a_node_on_it_is_shared_only_between_simulations():
    reservation = private_domain()
    domain = reservation.__enter__()
    assert not is_in_use(domain)
    with background_node():
        with reserve_domain(domain) as shared:
            assert shared == domain
        reservation.__exit__(None, None, None)  # The node now looks like any real cell's.
        with pytest.raises(InputError, match="in use"), reserve_domain(domain):
            pass


def test_news_ends_a_wait_between_two_polls_and_stale_news_does_not(monkeypatch):
    monkeypatch.setattr(calls, "_POLL", 3600.0)
    news, asked = threading.Event(), []

    def is_asked_thrice():
        asked.append(news.is_set())
        if len(asked) == 2:
            threading.Timer(0.01, news.set).start()
        return len(asked) == 3

    news.set()
    assert wait_until(is_asked_thrice, 60, news=news)
    assert asked == [True, False, False]


def test_a_cell_talks_to_this_computer_and_to_the_peers_that_it_names():
    sourced = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "127.0.0.2"}
    assert cell_network({}) == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    assert cell_network(sourced, ["127.0.0.3", "127.0.0.2"]) == {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "127.0.0.2;127.0.0.3",
    }
    assert "ROS_STATIC_PEERS" not in cell_network(os.environ, ["127.0.0.3"])  # As in a simulation.
