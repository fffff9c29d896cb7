"""Asking other nodes and waiting for the answer, never for ever.

Call these from a thread that may wait (see `Spinner`), not from a plain callback. A peer that is
absent or restarted, silent or unwilling raises a `CellError` with the code `<peer>_unavailable`,
`<peer>_timeout` or `<peer>_rejected`.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, TypeAlias

from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future

from bin_picking.errors import CellError
from bin_picking.outcomes import Code

_POLL = 0.01  # How soon a wait notices an interruption, in seconds.
# An event, or a check that is called at each poll and raises.
Interrupt: TypeAlias = threading.Event | Callable[[], None] | None


def wait_until(
    condition: Callable[[], object],
    timeout: float,
    interrupt: Interrupt = None,
    news: threading.Event | None = None,
) -> bool:
    """Whether `condition` came true in time. Setting `interrupt` raises the code "stopped".

    Setting `news` has the condition tried at once, and not at the next poll.
    """
    deadline, news = time.monotonic() + timeout, news or threading.Event()
    while not condition():
        raise_if_set(interrupt)
        if time.monotonic() > deadline:
            return False
        news.wait(_POLL)
        news.clear()
    return True


def wait_for(future: Future, timeout: float, interrupt: Interrupt = None) -> bool:
    """As `wait_until`, but it returns the moment that the future is done."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    deadline = time.monotonic() + timeout
    while not (future.done() or done.wait(_POLL)):
        raise_if_set(interrupt)
        if time.monotonic() > deadline:
            return False
    return True


def raise_if_set(interrupt: Interrupt) -> None:
    if callable(interrupt):
        interrupt()
    elif interrupt is not None and interrupt.is_set():
        raise CellError(Code.STOPPED, "The cell was told to stop.")


class _Peer:
    _requests = ""  # What follows the name in that of the service which takes the requests.

    def __init__(self, node: Node, name: str, peer: str) -> None:
        self._node, self._peer = node, peer
        self.name: str = node.resolve_service_name(name)

    def is_ready(self) -> bool:
        raise NotImplementedError

    def wait_ready(self, timeout: float, interrupt: Interrupt = None) -> None:
        if not wait_until(self.is_ready, timeout, interrupt):
            raise CellError(f"{self._peer}_unavailable", f"Nothing serves {self.name}.")

    def _servers(self) -> set[bytes]:
        """The readers of the requests, by the topic that DDS gives a service."""
        topic = f"rq{self.name}{self._requests}Request"
        readers = self._node.get_subscriptions_info_by_topic(topic, no_mangle=True)
        return {bytes(reader.endpoint_gid) for reader in readers}

    def _await(
        self, answer: Future, asked: set[bytes], timeout: float, interrupt: Interrupt
    ) -> None:
        """`asked` are the servers that there were when the request was sent.

        DDS takes 20 s to miss a killed server. If it is restarted sooner, the name is served
        throughout, but by one that never heard the request.
        """
        deadline = time.monotonic() + timeout
        while not wait_for(answer, min(1.0, deadline - time.monotonic()), interrupt):
            if self._servers() - asked:
                raise CellError(f"{self._peer}_unavailable", f"{self.name} has been restarted.")
            if not self.is_ready():
                raise CellError(f"{self._peer}_unavailable", f"{self.name} has gone away.")
            if time.monotonic() > deadline:
                silence = f"{self.name} gave no answer in {timeout:g} s."
                raise CellError(f"{self._peer}_timeout", silence)


class ServiceCaller(_Peer):
    """A service client. `peer` is a word for the other side, such as "camera"."""

    def __init__(self, node: Node, kind: Any, name: str, peer: str) -> None:
        super().__init__(node, name, peer)
        self._client = node.create_client(kind, name)

    def is_ready(self) -> bool:
        return bool(self._client.service_is_ready())

    def call(self, request: Any, timeout: float, interrupt: Interrupt = None) -> Any:
        self.wait_ready(timeout, interrupt)
        asked = self._servers()
        future = self._client.call_async(request)
        try:
            self._await(future, asked, timeout, interrupt)
            return future.result()
        finally:
            self._client.remove_pending_request(future)


class Goal:
    """A goal that has been sent. All that touches rclpy happens on the spinning thread, because
    its action client drops an answer that overtakes the sender's own bookkeeping."""

    def __init__(self, node: Node, client: ActionClient, goal: Any, on_feedback: Any) -> None:
        self.accepted = Future()  # True or False.
        self.ended = Future()  # Has the action's `status` and its `result`.
        assert node.executor, "the node must be spinning"
        self._executor = node.executor
        self._handle: Any = None
        self._cancelled = False

        def send() -> None:
            feedback = on_feedback and (lambda message: on_feedback(message.feedback))
            client.send_goal_async(goal, feedback).add_done_callback(self._answered)

        self._executor.create_task(send)

    def cancel(self) -> None:
        """Returns at once, from any thread. A goal still on its way is cancelled on arrival."""
        self._cancelled = True
        self._executor.create_task(self._send_cancel)

    def _answered(self, future: Future) -> None:
        handle = future.result()
        if handle.accepted:
            self._handle = handle
            handle.get_result_async().add_done_callback(
                lambda done: self.ended.set_result(done.result())
            )
            self._send_cancel()
        self.accepted.set_result(handle.accepted)

    def _send_cancel(self) -> None:
        if self._cancelled and self._handle is not None and not self.ended.done():
            self._handle.cancel_goal_async()


class ActionCaller(_Peer):
    """An action client. `peer` is a word for the other side, such as "controller"."""

    _requests = "/_action/send_goal"

    def __init__(self, node: Node, kind: Any, name: str, peer: str) -> None:
        super().__init__(node, name, peer)
        self._client = ActionClient(node, kind, name)

    def is_ready(self) -> bool:
        return bool(self._client.server_is_ready())

    def send(self, goal: Any, on_feedback: Callable[[Any], object] | None = None) -> Goal:
        """Send without waiting for anything."""
        return Goal(self._node, self._client, goal, on_feedback)

    def run(
        self,
        goal: Any,
        timeout: float,
        interrupt: Interrupt = None,
        on_feedback: Callable[[Any], object] | None = None,
        patience: float = 10.0,
    ) -> tuple[int, Any]:
        """The goal's `GoalStatus` and result. Judge by both: a cancelled goal has a result too.

        `patience` bounds the waits for the server to appear, to accept, and to confirm a cancel.
        A goal that times out, is interrupted or loses its server is cancelled.
        """
        self.wait_ready(patience, interrupt)
        raise_if_set(interrupt)
        asked = self._servers()
        sent = self.send(goal, on_feedback)
        try:
            self._await(sent.accepted, asked, patience, interrupt)
            if not sent.accepted.result():
                raise CellError(f"{self._peer}_rejected", f"{self.name} rejected the goal.")
            self._await(sent.ended, asked, timeout, interrupt)
        except BaseException:
            sent.cancel()
            if self.is_ready() and wait_for(sent.accepted, 1.0) and sent.accepted.result():
                with contextlib.suppress(CellError):
                    self._await(sent.ended, asked, patience, None)
            raise
        answer = sent.ended.result()
        return answer.status, answer.result
