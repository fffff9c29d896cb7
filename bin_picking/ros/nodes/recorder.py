"""The node `recorder`: it writes the cell's topics to a bag, and the scans around failed picks."""

import threading
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from bin_picking.errors import InputError
from bin_picking.io.bags.records import Channel, Record
from bin_picking.replay.carried_cell import CellFiles
from bin_picking.replay.recording import Recording
from bin_picking.ros.convert.definitions import definition_of, message_class
from bin_picking.ros.runtime import diagnostics
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.settings.cell import CellConfig
from bin_picking.settings.recording import RecordingConfig

_BACKLOG = 1000  # Messages of each topic that may wait while a failure's bag is written.
_LOOK_EVERY = 0.25  # Seconds between looks for publishers.


class Recorder(CellNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        bag = self.setting("bag", "", "A new folder for a bag of the whole run.")
        failures = self.setting("failures", "", "A folder for the bags of failed picks.")
        config = self.cell.recording or RecordingConfig(failures=False)
        if failures:
            folder = str(Path(failures).expanduser())
            config = config.model_copy(update={"failures": True, "folder": folder})
        if not (bag or config.failures or config.everything):
            raise InputError(
                "nothing to record; set `recording` in the cell file, or the parameter bag"
            )
        names = [*config.topics, *config.extra_topics]
        names += ["scan", "cell/attempts", "cell/status"] if config.failures else []
        names = [self.cell.arm.joint_states_topic if n == "joint_states" else n for n in names]
        self._by_topic: dict[str, Any] = dict.fromkeys(map(self.resolve_topic_name, names))
        self._unrecorded = ""
        self._lock = threading.Lock()  # `close` comes from another thread.
        self._recording = Recording(
            self.cell, config, Path(bag).expanduser() if bag else None, self._say
        )
        self._is_closed = False
        self.create_timer(_LOOK_EVERY, self._subscribe)
        self.create_timer(1.0, self._tick)
        diagnostics.report_health(self, self._health)

    def take_recipes(self, old: CellConfig) -> None:
        with self._lock:
            self._recording.files = CellFiles(self.cell)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._recording.close()

    def _subscribe(self) -> None:
        """As the publishers offer, and anew if one comes that offers less."""
        for topic, subscription in list(self._by_topic.items()):
            if not (publishers := self.get_publishers_info_by_topic(topic)):
                continue
            offers = [publisher.qos_profile for publisher in publishers]
            qos = QoSProfile(depth=_BACKLOG)
            if any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            if latched := all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers):
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            if subscription is not None:
                if subscription.qos_profile == qos:
                    continue
                self.destroy_subscription(subscription)
            kind = publishers[0].topic_type
            try:
                channel = Channel(topic, kind, "cdr", definition_of(kind))
            except InputError as error:
                del self._by_topic[topic]
                self._unrecorded = f"{topic} is not recorded: {error}."
                self.get_logger().warning(self._unrecorded)
                continue
            self._by_topic[topic] = self.create_subscription(
                message_class(kind), topic, partial(self._hear, channel, latched), qos, raw=True
            )

    def _hear(self, channel: Channel, latched: bool, data: bytes) -> None:
        with self._lock:
            if self._is_closed:
                return
            try:
                self._recording.add(Record(channel, self._nanoseconds(), data), latched)
            except InputError as error:  # A node of another release, say.
                self._unrecorded = f"Left out of the recording: {error}."
                self.get_logger().warning(self._unrecorded, throttle_duration_sec=60)

    def _tick(self) -> None:
        with self._lock:
            self._recording.tick(self._nanoseconds())

    def _nanoseconds(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _say(self, news: str) -> None:
        self.get_logger().info(news)

    def _health(self) -> diagnostics.Health:
        heard = [topic for topic, subscription in self._by_topic.items() if subscription]
        values = {"topics": " ".join(heard), "failures_saved": self._recording.saved}
        if self._recording.problem:
            return diagnostics.ERROR, self._recording.problem, values
        if self._unrecorded:
            return diagnostics.WARN, self._unrecorded, values
        return diagnostics.OK, "Recording.", values


def main() -> None:
    run_node(Recorder)


if __name__ == "__main__":
    main()
