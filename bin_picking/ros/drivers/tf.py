"""Reading and writing TF. tf2_ros has no wheel, so the little that the cell needs is here."""

from collections.abc import Iterable

from geometry_msgs.msg import Transform, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from tf2_msgs.msg import TFMessage

from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Pose
from bin_picking.io.messages.transforms import TransformTree
from bin_picking.outcomes import Code
from bin_picking.ros.convert.messages import make_header, pose_to_msg
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import wait_until

Edge = tuple[str, str, Pose]  # The parent, the child, and parent_T_child.


class TfListener:
    """Follows `tf` and `tf_static` in the node's namespace."""

    def __init__(self, node: Node) -> None:
        self.tree = TransformTree()
        moving = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
        static = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._topic = node.resolve_topic_name("tf")
        self._node, subscribe = node, node.create_subscription
        self._subscriptions = [
            subscribe(TFMessage, "tf", self._hear, moving),
            subscribe(TFMessage, "tf_static", self._hear_static, static),
        ]

    def close(self) -> None:
        assert self._node.executor
        for subscription in self._subscriptions:
            self._node.executor.create_task(self._node.destroy_subscription, subscription)

    def _hear(self, message: TFMessage) -> None:
        self.tree.add(message.transforms)

    def _hear_static(self, message: TFMessage) -> None:
        self.tree.add(message.transforms, static=True)

    def known(self, target: str, source: str, stamp: float) -> Pose | None:
        try:
            return self.tree.lookup(target, source, stamp)
        except InputError as error:
            raise CellError(Code.TF_CONFLICT, f"{error}, and restart this one.") from None

    def lookup(self, target: str, source: str, stamp: float, timeout: float = 2.0) -> Pose:
        """target_T_source at `stamp`. It waits for TF to get there, or raises "no_transform"."""
        wait_until(lambda: self.known(target, source, stamp) is not None, timeout)
        if (target_T_source := self.known(target, source, stamp)) is None:
            raise CellError(
                Code.NO_TRANSFORM,
                f"{self._topic} does not say where {source!r} was in {target!r} at {stamp:.3f} s.",
            )
        return target_T_source


class TfPublisher:
    def __init__(self, node: Node) -> None:
        self._moving = node.create_publisher(TFMessage, "tf", 100)
        self._static = node.create_publisher(TFMessage, "tf_static", qos.LATCHED)
        self._fixed: dict[str, TransformStamped] = {}

    def send(self, edges: Iterable[Edge], stamp: float) -> None:
        self._moving.publish(TFMessage(transforms=[edge_to_msg(edge, stamp) for edge in edges]))

    def send_static(self, edges: Iterable[Edge]) -> None:
        """Adds to those sent before, because only the last message is kept."""
        self._fixed |= {edge[1]: edge_to_msg(edge, 0.0) for edge in edges}
        self._static.publish(TFMessage(transforms=list(self._fixed.values())))


def edge_to_msg(edge: Edge, stamp: float) -> TransformStamped:
    parent, child, parent_T_child = edge
    pose = pose_to_msg(parent_T_child)
    shift = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    return TransformStamped(
        header=make_header(stamp, parent),
        child_frame_id=child,
        transform=Transform(translation=shift, rotation=pose.orientation),
    )
