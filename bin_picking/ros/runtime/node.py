"""What every node shares: the cell file, threads that may wait, and a clean exit."""

import faulthandler
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.action import ActionClient, ActionServer
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ShutdownException, SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Task

from bin_picking.errors import CellError, InputError
from bin_picking.io.resources import config_dir
from bin_picking.ros.runtime.domain import cell_network
from bin_picking.settings.cell import CellConfig, load_cell, with_recipes

T = TypeVar("T")

_EXIT_SECONDS = 20  # A node that takes longer than this to close is ended by SIGALRM.


class BlockingGroup(ReentrantCallbackGroup):
    """Each callback of this group gets a thread of its own, so it may wait for other nodes."""


class Spinner(SingleThreadedExecutor):
    """Serves a node from a background thread.

    Callbacks run on that thread, in turn, and must not wait. Those that may wait get a thread
    each: the members of a `BlockingGroup`, and an action server's execute callback. rclpy's
    MultiThreadedExecutor is not used, because it polls while work is pending.
    """

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self.add_node(node)
        self.failure: BaseException | None = None
        self.failed = threading.Event()
        self._spinning = True
        self._thread = self.start_thread(self._serve)

    def start_thread(self, work: Callable[[], object]) -> threading.Thread:
        """Run `work` in a thread whose exception ends the node instead of getting lost."""
        thread = threading.Thread(target=self._guarded, args=(work,), daemon=True)
        thread.start()
        return thread

    def create_task(self, callback: Any, *args: Any, **kwargs: Any) -> Task:
        if not isinstance(getattr(callback, "__self__", None), ActionServer):
            return super().create_task(callback, *args, **kwargs)
        task = Task(callback, args, kwargs, executor=self)
        self.start_thread(partial(_finish, task))
        return task

    def stop(self) -> None:
        self._spinning = False
        while self._thread.is_alive():
            self.create_task(lambda: None)  # Only work, not `wake`, ends the wait for work.
            self._thread.join(0.05)
        self.shutdown()

    def _serve(self) -> None:
        entity: object
        while self._spinning:
            try:
                task, entity, _ = self.wait_for_ready_callbacks()
            except (ShutdownException, TimeoutException):
                return
            if isinstance(getattr(entity, "callback_group", None), BlockingGroup):
                self._hand_over(task)
            else:
                self._guarded(partial(_finish, task))  # Serving goes on, so `close` can cancel.

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as error:
            self.failure = self.failure or error
            self.failed.set()

    def _hand_over(self, task: Task) -> None:
        self.start_thread(partial(_finish, task))
        while not (task.executing() or task.done()):  # Until then, rclpy would offer it again.
            time.sleep(0.0002)


def _finish(task: Task) -> None:
    task()
    task.result()  # Raises what the callback raised.


class _PeersNamedError(Exception):
    """ROS takes its peers as it starts, but must have started to say which file names them."""


class CellNode(Node):
    """A node of the cell. The parameter `cell` names the cell file, or a shipped cell."""

    executor: Any  # A `Spinner`, from `start` on.

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.blocking = BlockingGroup()
        self.cell_file = self.setting("cell", "", "The cell file, or a shipped cell's name.")
        if not self.cell_file:
            raise InputError("no cell file; add --ros-args -p cell:=FILE")
        self.cell: CellConfig = load_cell(self.cell_file)
        network = cell_network(os.environ, self.cell.network.peers)
        if self.cell.network.peers and not network.items() <= os.environ.items():
            os.environ.update(network)
            self.destroy_node()
            raise _PeersNamedError
        about = ParameterDescriptor(description="As JSON. `cell` sets it when the file is edited.")
        self.declare_parameter("recipes", "", about)
        self.add_on_set_parameters_callback(self._hear_recipes)

    def take_recipes(self, old: CellConfig) -> None:
        """`cell` has other recipes now. Raise to refuse them, and the old ones are sent again."""

    def _hear_recipes(self, parameters: list[Parameter]) -> SetParametersResult:
        for text in (one.value for one in parameters if one.name == "recipes"):
            old = self.cell
            try:
                self.cell = with_recipes(old, text)
                self.take_recipes(old)
            except (InputError, CellError) as error:
                self.cell, code = old, error.code
                return SetParametersResult(successful=False, reason=f"{code}: {error}")
        return SetParametersResult(successful=True)

    def setting(self, name: str, default: T, description: str) -> T:
        """Declare a parameter that is read once, at the start."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float) and type(value) is int:
            value = float(value)
        if type(value) is not type(default):
            kind = type(default).__name__
            raise InputError(f"the parameter {name} must be of type {kind}, not {value!r}")
        return value

    def now(self) -> float:
        """ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def start(self) -> None:
        """Called once callbacks are being served. It may wait for other nodes."""

    def close(self) -> None:
        """Called before the process ends, while callbacks are still served: stop any motion."""


def run_node(make_node: Callable[[], CellNode]) -> NoReturn:
    """Be a node's process, until SIGINT or SIGTERM. Status 2 is bad input, and 1 a failure."""
    faulthandler.enable()  # A crash in native code then leaves each thread's stack in the log.
    os.environ.setdefault("FASTRTPS_DEFAULT_PROFILES_FILE", str(config_dir() / "fastdds.xml"))
    os.environ.update(cell_network(os.environ))
    _on_signal(_abandon_start)
    node = spinner = None
    status = 0
    try:
        node = _joined(make_node)
        _on_signal(_interrupt)
        spinner = Spinner(node)
        node.start()
        while not spinner.failed.wait(0.5):
            pass
        assert spinner.failure
        raise spinner.failure
    except KeyboardInterrupt:
        pass
    except (InputError, CellError) as error:
        print(f"bin-picking: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except Exception:
        traceback.print_exc()
        status = 1
    _exit(node, spinner, status)


def _joined(make_node: Callable[[], CellNode]) -> CellNode:
    while True:
        # rclpy's own handlers would shut the context down at once, and with it the means to stop.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        try:
            return make_node()
        except _PeersNamedError:
            rclpy.shutdown()


def _on_signal(handler: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: handler())


def _abandon_start() -> None:
    """Nothing moves yet. An exception would not do: Numba's compiler can swallow one."""
    _exit(None, None, 0)


def _interrupt() -> None:
    _on_signal(lambda: None)  # A terminal and a launcher may both send one.
    raise KeyboardInterrupt


def _exit(node: CellNode | None, spinner: Spinner | None, status: int) -> NoReturn:
    _on_signal(lambda: None)
    signal.alarm(_EXIT_SECONDS)
    try:
        if node and spinner:
            node.close()
            spinner.stop()
            # Actions outlive `destroy_node`, and would keep the node's shared memory for good.
            for action in list(node.waitables):
                if isinstance(action, ActionServer | ActionClient):
                    action.destroy()
            node.destroy_node()
        rclpy.try_shutdown()
    except Exception:
        traceback.print_exc()
        status = status or 1
    sys.stdout.flush()
    sys.stderr.flush()
    # Python's own teardown is skipped: MoveIt's destructors crash in it, and so can a thread
    # that is still inside native code.
    os._exit(status)
