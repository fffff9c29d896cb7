"""The checkout's `Reader`, served by the `barcode_reader` node."""

import threading

import numpy as np

from bin_picking.checkout.barcodes.reading import Label
from bin_picking.errors import CellError
from bin_picking.outcomes import Code
from bin_picking.ros.runtime.calls import ServiceCaller
from bin_picking.ros.runtime.node import CellNode
from bin_picking.srv import ReadBarcode


class RemoteReader:
    """Setting `interrupt` ends the wait with the code "stopped"."""

    def __init__(self, node: CellNode) -> None:
        assert node.cell.checkout
        self._service = ServiceCaller(node, ReadBarcode, "barcode_reader/read", "barcode_reader")
        self.interrupt: threading.Event | None = None
        # Longer than the node's own waits, so that its more exact reason is the one that we hear.
        self._timeout = 4 * node.cell.checkout.camera.timeout + 30

    def is_ready(self) -> bool:
        return self._service.is_ready()

    def read(self) -> list[Label]:
        answer = self._service.call(ReadBarcode.Request(), self._timeout, self.interrupt)
        if answer.outcome.code != Code.OK:
            raise CellError(answer.outcome.code, answer.outcome.message)
        ends = np.reshape(answer.ends, (-1, 2, 2))
        return [Label(code, *pair) for code, pair in zip(answer.codes, ends, strict=True)]
