"""The node `line`: the ports, in a process of their own, so that no client can hold up a pick."""

import asyncio
import os
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bin_picking.errors import InputError
from bin_picking.io.resources import find_config
from bin_picking.line.desk import Desk
from bin_picking.line.modbus import ModbusPort
from bin_picking.line.plc import Plc
from bin_picking.line.robot import RobotPort
from bin_picking.line.sockets import listen, serve
from bin_picking.line.web.files import CellRecords
from bin_picking.line.web.server import MOST_CONNECTIONS, page_server
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.graph import PORTS
from bin_picking.ros.runtime.node import CellNode, run_node
from bin_picking.ros.runtime.state_files import log_file


class Line(CellNode):
    def __init__(self) -> None:
        super().__init__("line")
        self._ports = {name: self.setting(name, 0, about) for name, about in PORTS.items()}
        if wrong := [port for port in self._ports.values() if not 0 <= port < 2**16]:
            raise InputError(f"a port is from 1 to 65535, not {wrong[0]}")
        if self._ports["opcua"] and not find_spec("asyncua"):
            raise InputError("OPC UA needs Python 3.11 and `pip install 'bin_picking[opcua]'`")
        logs = self.setting("logs", "", "The folder of the nodes' logs, for the support file.")
        self._desk = Desk(CellClient(self), lambda: self.cell)
        self._records = CellRecords(
            lambda: self.cell,
            find_config("cells", self.cell_file),
            log_file(self),
            Path(logs) if logs else None,
        )

    def start(self) -> None:
        self.executor.start_thread(lambda: asyncio.run(self._serve()))

    def close(self) -> None:
        for source in list(self._desk.present):  # Nobody would notice its heartbeat stop.
            self._desk.lose(source)

    async def _serve(self) -> None:
        line, desk, ports = self.cell.line, self._desk, self._ports
        # A thread for each client that there can be, so that a stop never waits for one.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(2 * MOST_CONNECTIONS))
        work: list[Coroutine[Any, Any, None]] = []
        if port := ports["web"]:
            listener = listen(line, port, "password_file")
            work.append(page_server(desk, self._records).serve([listener]))
        if port := ports["modbus"]:
            plc = Plc(desk, "modbus")
            talk = ModbusPort(plc).talk
            work += serve(line, listen(line, port, "hosts"), talk), plc.watch_heartbeat()
        if port := ports["opcua"]:
            from bin_picking.line.opcua import open_opcua

            plc = Plc(desk, "opcua")
            work += await open_opcua(line, port, plc), plc.watch_heartbeat()
        if port := ports["robot"]:
            work.append(serve(line, listen(line, port, "hosts"), RobotPort(desk).talk))
        if ports["modbus"] or ports["opcua"]:
            work.append(asyncio.to_thread(desk.pause_orphan))
        self.get_logger().info(f"Serving {', '.join(key for key in ports if ports[key])}.")
        await asyncio.gather(*work)


def main() -> None:
    os.nice(5)  # The picking comes first.
    run_node(Line)


if __name__ == "__main__":
    main()
