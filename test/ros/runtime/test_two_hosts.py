"""Perception on one host, and the arm and the camera on another.

Each host is a network namespace with no way out, joined to the other by a virtual cable. This
file is also the program that runs inside the first.
"""

import ctypes
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from std_srvs.srv import Trigger

from bin_picking.io.resources import find_config
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import PERCEPTION_NODES, SIMULATED_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node

ARM_HOST, VISION_HOST = "10.77.0.1", "10.77.0.2"
CLONE_NEWNET = 0x40000000
SCAN_BYTES = 640 * 480 * 4


def test_a_bin_is_emptied_with_perception_on_another_host(tmp_path):
    command = ["unshare", "--map-root-user", "--net", sys.executable, __file__, tmp_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0, ended.stderr
    result = json.loads(ended.stdout.splitlines()[-1])
    assert (result["reason"], result["remaining"], result["collisions"]) == ("empty", 0, 0)
    assert not {*result["seen"]} & {*SIMULATED_NODES}  # By a third host that nobody named.
    assert min(result["cable_bytes"]) > result["attempts"] * SCAN_BYTES  # Not by shared memory.


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def plug_in(cable, address):
    ip("link set lo up", f"address add {address}/30 dev {cable}", f"link set {cable} up")


def become_another_host(cable, address):
    """A network namespace belongs to a thread, and to the processes that the thread starts."""
    assert ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0
    ip(f"link add {cable} type veth peer name {cable} netns {os.getpid()}")
    plug_in(cable, address)


def nodes_seen_beside(client):
    """The client is a user's program, which still looks over the whole subnet."""
    with background_node("stranger") as node:
        assert wait_until(lambda: client in node.get_node_names(), 60)
        time.sleep(4)  # Fast DDS announces a node every three seconds.
        return node.get_node_names()


def run_both_hosts(folder):
    del os.environ["BIN_PICKING_ISOLATED"]  # These hosts have no way out.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"  # As sourcing ROS leaves it.
    cell_file, peers = folder / "cell.yaml", f"network: {{peers: [{ARM_HOST}, {VISION_HOST}]}}\n"
    cell_file.write_text(find_config("cells", "scara").read_text() + peers)
    with (
        ThreadPoolExecutor(1) as vision,
        ThreadPoolExecutor(1) as stranger,
        NodeProcesses(folder) as nodes,
    ):
        vision.submit(become_another_host, "cable", VISION_HOST).result()
        plug_in("cable", ARM_HOST)
        stranger.submit(become_another_host, "stray", "10.77.0.6").result()
        plug_in("stray", "10.77.0.5")
        for name in SIMULATED_NODES:
            pile = {"part": "block", "count": 2, "real_time_factor": 5.0}
            parameters = {"cell": cell_file, **(pile if name == "sim_cell" else {})}
            if name in PERCEPTION_NODES:
                vision.submit(nodes.start, name, parameters).result()
            else:
                nodes.start(name, parameters)
        with background_node() as node:
            cell = CellClient(node)
            score = ServiceCaller(node, Trigger, "sim_cell/score", "simulator")
            assert wait_until(lambda: nodes.check() or cell.is_ready() and score.is_ready(), 300)
            reason = cell.empty_bin().reason.code
            result = json.loads(score.call(Trigger.Request(), 60).message)
            look = [sys.executable, __file__, "--look", node.get_name()]
            result["seen"] = json.loads(stranger.submit(subprocess.check_output, look).result())
        counters = Path("/proc/net/dev").read_text().split("cable:")[1].split()
    return result | {"reason": reason, "cable_bytes": [int(counters[0]), int(counters[8])]}


if __name__ == "__main__":
    is_stranger = sys.argv[1] == "--look"
    print(
        json.dumps(
            nodes_seen_beside(sys.argv[2]) if is_stranger else run_both_hosts(Path(sys.argv[1]))
        )
    )
