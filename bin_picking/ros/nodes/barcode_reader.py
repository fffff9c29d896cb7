"""The node `barcode_reader`: on request, the codes in a fresh frame of the colour camera."""

import time
from typing import Any

import cv2
import numpy as np

from bin_picking.checkout.barcodes.reading import read_labels
from bin_picking.checkout.task import checkout_section
from bin_picking.errors import CellError, InputError
from bin_picking.geometry.poses import Array
from bin_picking.io.files.photographs import as_grey
from bin_picking.outcomes import Code, Outcome
from bin_picking.ros.convert.messages import image_from_msg, outcome_to_msg
from bin_picking.ros.drivers.camera import CameraDriver
from bin_picking.ros.runtime import diagnostics
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.srv import ReadBarcode

# A webcam's usual encodings. Every other byte is the brightness, from this one on.
_PACKED_YUV = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}


class BarcodeReader(CellNode):
    def __init__(self) -> None:
        super().__init__("barcode_reader")
        self._config = checkout_section(self.cell).camera
        self._camera = CameraDriver(self, self._config.as_camera(), picture=True)
        self._last: diagnostics.Health = diagnostics.OK, "Ready.", {}
        self.create_service(ReadBarcode, "~/read", self._read, callback_group=self.blocking)
        diagnostics.report_health(self, self._health)

    def _read(self, _: Any, response: Any) -> Any:
        try:
            grey = self._fresh_picture()
        except CellError as error:
            self._last = diagnostics.ERROR, str(error), {"code": error.code}
            response.outcome = outcome_to_msg(Outcome(error.code, str(error)))
            return response
        began = time.perf_counter()
        labels = read_labels(grey)
        milliseconds = round((time.perf_counter() - began) * 1000)
        self._last = diagnostics.OK, "Working.", {"milliseconds": milliseconds}
        response.outcome = outcome_to_msg(Outcome(Code.OK))
        response.codes = [label.code for label in labels]
        response.ends = [float(each) for label in labels for each in (*label.first, *label.last)]
        return response

    def _fresh_picture(self) -> Array:
        try:
            return grey_of(self._camera.fresh_frame().data)
        except InputError as error:
            raise CellError(Code.BAD_FRAME, f"{self._config.image_topic}: {error}.") from None

    def _health(self) -> diagnostics.Health:
        if not self._camera.is_present():
            return diagnostics.WARN, f"Nothing publishes {self._config.image_topic}.", {}
        return self._last


def grey_of(image: Any) -> Array:
    if image.width == 0 or image.height == 0:
        raise InputError("the image is empty")
    encoding = image.encoding
    if encoding in _PACKED_YUV:
        image.encoding, image.width = "mono8", 2 * image.width
        return np.ascontiguousarray(image_from_msg(image)[:, _PACKED_YUV[encoding] :: 2])
    if encoding.startswith("bayer_") and encoding.endswith("8"):
        image.encoding = "mono8"
        return cv2.blur(image_from_msg(image), (2, 2))  # Any such block has each colour's share.
    return as_grey(image_from_msg(image), blue_first=encoding.startswith("bgr"))


def main() -> None:
    run_node(BarcodeReader)


if __name__ == "__main__":
    main()
