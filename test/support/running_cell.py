"""`bin-picking run --sim` as a user starts it, and a PLC as its programmer would write one."""

import contextlib
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import yaml
from pyModbusTCP.client import ModbusClient

from bin_picking.io.resources import config_dir, find_config
from bin_picking.io.schema import read_mapping
from bin_picking.ros.runtime.calls import wait_until
from bin_picking.ros.runtime.session import background_node

PATIENCE = 90.0
BLOCK = str(config_dir() / "parts" / "block.obj")
# The numbers of docs/line.md.
START, PAUSE, RESUME, STOP, PICK_ONE, RECIPE, SPEED, FETCH, LOAD, NEW_TRAY = range(1, 11)
RELEASE, REFILL = 12, 13
IDLE, RUNNING, PAUSED = 1, 2, 4
HOLDING, LOADED = 2, 4
INPUTS = [
    *("heartbeat", "acknowledged", "result", "state", "ending", "handshake", "control", "recipe"),
    *("speed", "last_pick", "tray_filled", "tray_slots", "bin_fill", "picks_per_hour"),
]


def shipped_cell(name="scara"):
    return read_mapping(find_config("cells", name))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class RunningCell:
    def __init__(self, folder, values, interfaces, *options):
        self.file, self.ports = folder / "cell.yaml", {name: free_port() for name in interfaces}
        self.log, self._said = folder / "bin_picking" / "simulated.sqlite", folder / "said.txt"
        self.write(values)
        command = [sys.executable, "-m", "bin_picking", "run", "--cell", self.file, "--sim"]
        command += [f"--{name}={port}" for name, port in self.ports.items()]
        with self._said.open("w") as said:
            environment = os.environ | {"XDG_STATE_HOME": str(folder)}
            self.process = subprocess.Popen([*command, *options], stderr=said, env=environment)

    def __enter__(self):
        try:
            self.await_(lambda: "is ready" in self.said(), 5 * PATIENCE)
        except BaseException:
            self.process.terminate()
            raise
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(60) == 0, self.said()

    def write(self, values):
        self.values = values
        self.file.write_text(yaml.safe_dump(values, sort_keys=False))

    def said(self):
        return self._said.read_text()

    def await_(self, condition, patience=PATIENCE):
        wait_until(lambda: self.process.poll() is not None or condition(), patience)
        assert self.process.poll() is None and condition(), self.said()

    def pids(self):
        """Of its nodes, by name."""
        own = self.process.pid
        children = Path(f"/proc/{own}/task/{own}/children").read_text().split()
        modules = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in children}
        return {re.search(r"(\w+)(\.node)?\0--ros", text)[1]: int(p) for p, text in modules.items()}

    @contextlib.contextmanager
    def node(self):
        """On the simulation's own domain."""
        before = os.environ["ROS_DOMAIN_ID"]
        os.environ["ROS_DOMAIN_ID"] = re.search(r"domain (\d+)", self.said())[1]
        try:
            with background_node("tester") as node:
                yield node
        finally:
            os.environ["ROS_DOMAIN_ID"] = before

    def count(self, what):
        with contextlib.closing(sqlite3.connect(f"file:{self.log}?mode=ro", uri=True)) as log:
            return log.execute(f"SELECT count(*) FROM {what}").fetchone()[0]


class Plc:
    """Like a real one, it writes all its outputs in every cycle. A subclass has `exchange`."""

    def __init__(self, cell):
        self.cell, self.outputs, self.inputs = cell, [0, 0, 0, 0], {}
        self.is_connected, self._is_on, self.cycles = True, True, 0
        self._thread = threading.Thread(target=self._cycle, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.await_cycles(5)
        return self

    def __exit__(self, *_):
        self._is_on = False
        self._thread.join()

    def _cycle(self):
        while self._is_on:
            if self.is_connected:
                self.inputs = self.exchange([self.cycles % 2**16, *self.outputs[1:]])
                self.cycles += 1
            time.sleep(0.05)

    def await_cycles(self, count):
        last = self.cycles + count
        self.cell.await_(lambda: self.cycles >= last)

    def await_(self, **values):
        def is_so():
            return values.items() <= self.inputs.items()

        assert wait_until(is_so, PATIENCE), self.inputs

    def send(self, command, argument=0):
        self.outputs = [0, command, argument, (self.inputs["acknowledged"] + 1) % 2**16]

    def result(self):
        self.await_(acknowledged=self.outputs[3])
        self.await_cycles(2)
        return self.inputs["result"]

    def ask(self, command, argument=0):
        self.send(command, argument)
        return self.result()

    def run(self, command):
        assert self.ask(command) == 0
        self.await_(state=IDLE)
        self.await_cycles(2)
        return self.inputs["ending"]


class ModbusPlc(Plc):
    def __init__(self, cell):
        super().__init__(cell)
        self.client = ModbusClient("127.0.0.1", cell.ports["modbus"])

    def exchange(self, outputs):
        assert self.client.write_multiple_registers(0, outputs)
        words = self.client.read_input_registers(0, 20)
        return dict(zip(INPUTS, words, strict=False)) | {"successes": words[16] << 16 | words[17]}

    def __exit__(self, *_):
        super().__exit__()
        self.client.close()


class OpcuaPlc(Plc):
    def __init__(self, cell):
        from asyncua import sync, ua

        super().__init__(cell)
        self.client = sync.Client(f"opc.tcp://127.0.0.1:{cell.ports['opcua']}/", timeout=PATIENCE)
        self.client.connect()
        self.word = lambda value: ua.Variant(value, ua.VariantType.UInt16)
        index = self.client.get_namespace_index("urn:bin_picking")
        self.nodes = lambda names: [self.client.get_node(f"ns={index};s={one}") for one in names]

    def exchange(self, outputs):
        written = self.nodes(["plc_heartbeat", "command", "argument", "sequence"])
        self.client.write_values(written, [*map(self.word, outputs)])
        names = [*INPUTS, "successes"]
        return dict(zip(names, self.client.read_values(self.nodes(names)), strict=True))

    def __exit__(self, *_):
        super().__exit__()
        self.client.disconnect()
