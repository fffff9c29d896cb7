"""A node's health, once a second on /diagnostics."""

import time
from collections.abc import Callable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from bin_picking.perception.scene.scene import Status
from bin_picking.ros.convert.messages import make_header
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.node import CellNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

Health = tuple[bytes, str, Mapping[str, object]]  # A level, a sentence, and named values.


def report_health(node: CellNode, health: Callable[[], Health]) -> None:
    # The one absolute name: aggregators listen there. The status's name tells cells apart.
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", qos.RELIABLE)

    def publish() -> None:
        level, message, values = health()
        status = DiagnosticStatus(
            level=level,
            name=node.get_fully_qualified_name(),
            message=message,
            hardware_id=node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        publisher.publish(DiagnosticArray(header=make_header(node.now(), ""), status=[status]))

    node.create_timer(1.0, publish)


def stage_done(scan_id: int, status: Status, began: float, note: str = "") -> Health:
    """The health of a stage of perception. `began` is from `time.perf_counter`."""
    milliseconds = round((time.perf_counter() - began) * 1000)
    values = {"scan_id": scan_id, "status": status.value, "milliseconds": milliseconds}
    if status == Status.NO_DATA:
        return WARN, note or "The last scan showed too little of the bin.", values
    return OK, note or "Working.", values


def stage_failed(node: CellNode, scan_id: int, error: Exception) -> Health:
    message = f"Scan {scan_id} was passed over: {error}."
    node.get_logger().error(message)
    return ERROR, message, {"scan_id": scan_id}
