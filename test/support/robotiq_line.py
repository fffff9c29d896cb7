"""A 2F-85 at the far end of a serial line, for Robotiq's own driver to talk to."""

import os
import select
import threading
import time
import tty

OPEN, CLOSED = 3, 230  # Counts of about 0.37 mm.
SPEED = 140.0  # Counts a second, which is 52 mm/s.


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return bytes(frame) + crc.to_bytes(2, "little")


class RobotiqLine:
    """The fingers stop at the count `part`, as if they had met one."""

    def __init__(self, part):
        self._end, self._other = os.openpty()
        tty.setraw(self._other)
        self.port, self.part = os.ttyname(self._other), part
        self.position, self.goal, self._at, self._running = float(OPEN), OPEN, time.time(), True
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        os.close(self._end)
        os.close(self._other)

    def _serve(self):
        while self._running:
            if not select.select([self._end], [], [], 0.1)[0]:
                continue
            request, now = os.read(self._end, 64), time.time()
            step, self._at = SPEED * (now - self._at), now
            self.position += max(-step, min(step, min(self.goal, self.part) - self.position))
            if request[1] == 0x10:
                self.goal = max(request[10], OPEN) if request[7] & 0x08 else self.goal
                answer = request[:6]
            else:
                answer = [request[0], 3, 12, 0x39, 0, 0, self.goal, round(self.position), *[0] * 7]
            os.write(self._end, with_crc(answer))
