"""Values that a driver streams, taken when they are asked for."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime.calls import wait_until

SILENCE = 10.0  # Seconds after which a topic that should stream counts as dead.
_VETTING = 0.5  # Long enough to hear a joint_state_publisher several times.
_LEAP = 0.02  # Radians or metres. No joint goes so far and back within three readings.
_QUEUE = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)


class _Unserved(ReentrantCallbackGroup):
    """Keeps a subscription out of the executor's sight."""

    def can_execute(self, entity: object) -> bool:
        return False


class Readings:
    """The named values that a topic streams. Several publishers may each give some of them.

    Messages are taken only when a value is asked for: a callback for each of a robot's 500 a
    second would cost most of a core. `read` finds the values in a message. Silence raises `code`.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        read: Callable[[Any], Mapping[str, float]],
        code: str,
        stop: threading.Event,
    ) -> None:
        self._node, self._read, self._code, self._stop = node, read, code, stop
        self._subscription = node.create_subscription(
            kind, topic, lambda message: None, _QUEUE, callback_group=_Unserved()
        )
        self.topic: str = self._subscription.topic_name

    @property
    def publishers(self) -> int:
        return int(self._node.count_publishers(self.topic))

    def fresh(self, keys: Sequence[str], timeout: float = SILENCE) -> list[float]:
        """Values that arrive after this call, so that a dead driver's last word is never used."""
        self._take_all()
        values: dict[str, float] = {}

        def missing() -> list[str]:
            values.update(self.news())
            return [key for key in keys if key not in values]

        if not wait_until(lambda: not missing(), timeout, self._stop) and (absent := missing()):
            raise CellError(self._code, f"{self.topic} does not report {', '.join(absent)}.")
        return [values[key] for key in keys]

    def news(self) -> dict[str, float]:
        """The latest of what has come since anyone last asked. It never waits."""
        return {key: value for each in self._take_all() for key, value in self._read(each).items()}

    def _take_all(self) -> list[Any]:
        with self._subscription.handle:
            take = partial(
                self._subscription.handle.take_message, self._subscription.msg_type, False
            )
            return [message for message, _ in islice(iter(take, None), _QUEUE.depth)]


class _JointReadings(Readings):
    """Whenever a publisher joins, it checks that no two of them contradict each other."""

    _vetted = 1

    def fresh(self, keys: Sequence[str], timeout: float = SILENCE) -> list[float]:
        values, publishers = super().fresh(keys, timeout), self.publishers
        if publishers > self._vetted:
            self._vet()
            values = super().fresh(keys, timeout)
        self._vetted = max(publishers, 1)
        return values

    def _vet(self) -> None:
        heard = defaultdict(list)

        def listen() -> None:
            for message in self._take_all():
                for joint, position in self._read(message).items():
                    heard[joint].append(position)

        wait_until(listen, _VETTING, self._stop)
        for joint, positions in heard.items():
            leaps = np.sign(steps := np.diff(positions))[abs(steps) > _LEAP]
            if np.count_nonzero(np.diff(leaps)) > 2:
                senders = self._node.get_publishers_info_by_topic(self.topic)
                raise CellError(
                    Code.JOINT_STATES_CONFLICT,
                    f"On {self.topic}, {joint} leaps to and fro. Stop whichever of "
                    f"{', '.join(sorted(one.node_name for one in senders))} is not its driver.",
                )


def listen_to_joints(node: Node, topic: str, stop: threading.Event) -> Readings:
    def read(state: JointState) -> dict[str, float]:
        pairs = zip(state.name, state.position, strict=False)
        return {name: position for name, position in pairs if math.isfinite(position)}

    return _JointReadings(node, JointState, topic, read, Code.NO_JOINT_STATES, stop)
