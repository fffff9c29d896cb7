"""A cell with a CAD model, a forest and a rival recipe, learning while its nodes keep running."""

import contextlib
import json
import resource
import sqlite3

import numpy as np
import pytest
import yaml
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

import bin_picking.msg as msg
from bin_picking.cli.main import main
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.resources import config_dir
from bin_picking.prediction.forest import LEAF, Forest, Trees, hand_of
from bin_picking.ros.client import CellClient
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.calls import ServiceCaller, wait_until
from bin_picking.ros.runtime.graph import CELL_NODES
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node

MESH = config_dir() / "parts" / "block.obj"
PATIENCE = 300.0


def save_forest(path, chance):
    """Of one leaf, so that every grasp gets this probability."""
    values = (0, 0, 0.0, LEAF, LEAF, chance)
    trees = Trees(*(np.array([v], "f8" if isinstance(v, float) else "i4") for v in values))
    Forest(trees, ("bin_0_0",), 0.0, hand_of(load_gripper("parallel")), "paper", 10).save(path)


class Running:
    def __init__(self, stack, folder, write_cell):
        self.database, self.forest = folder / "grasps.yaml", folder / "forest.npz"
        self.log = folder / "picks.sqlite"
        assert main(["database", "make", str(self.database), "--model", str(MESH)]) == 0
        save_forest(self.forest, 0.75)
        place = {"xyz": [0.20, 0.35, 0.12], "rpy": [np.pi, 0.0, 0.0]}
        rival = {"bin": "main", "gripper": "parallel", "place": place, "method": "graspability"}
        known = rival | {
            "method": "cad",
            "cad": {"mesh": str(MESH), "grasps": str(self.database)},
            "selection": {"rule": "highest"},
            "forest": str(self.forest),
        }
        recipes = {"default": known, "rival": rival, "trial": known | {"against": "rival"}}
        self.cell_file = write_cell(recipes=recipes)
        self.nodes = stack.enter_context(NodeProcesses(folder))
        pile = {"part": MESH, "count": 9, "real_time_factor": 5.0}
        self.nodes.start("sim_cell", {"cell": self.cell_file, **pile})
        for name in CELL_NODES:
            own = {"log": self.log} if name == "cell" else {}
            self.nodes.start(name, {"cell": self.cell_file, **own})
        self.node = stack.enter_context(background_node())
        self.cell = CellClient(self.node)
        self._score = ServiceCaller(self.node, Trigger, "sim_cell/score", "simulator")
        self.await_(lambda: self.cell.is_ready() and self._score.is_ready())

    def await_(self, condition):
        assert wait_until(lambda: self.nodes.check() or condition(), PATIENCE), self.cell.status

    def hear(self, kind, topic, quality=qos.LATCHED):
        heard = []
        self.node.create_subscription(kind, topic, lambda one: heard.append(one), quality)
        return heard

    def attempts(self):
        return json.loads(self._score.call(Trigger.Request(), PATIENCE).message)["attempts"]

    def rows(self, columns):
        with contextlib.closing(sqlite3.connect(self.log)) as log:
            query = f"SELECT {columns} FROM attempts JOIN features ON attempt = id ORDER BY id"
            return log.execute(query).fetchall()


@pytest.fixture(scope="module")
def running(write_cell, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Running(stack, tmp_path_factory.mktemp("learning"), write_cell)


def test_parts_are_found_and_shown_and_their_grasps_carry_ids(running):
    parts, shown = running.hear(msg.Parts, "parts"), running.hear(MarkerArray, "view/parts")
    grasps = running.cell.find_grasps().grasps
    assert all(grasp.id and grasp.method == "cad" and grasp.features.size for grasp in grasps)
    running.await_(lambda: parts and shown and len(shown[-1].markers) == len(parts[-1].poses) + 1)
    assert len(parts[-1].poses) >= 5


def test_with_no_forest_the_cell_says_that_it_picks_on_geometry(running):
    assert running.cell.find_grasps(recipe="rival").grasps[0].probability is None
    running.await_(lambda: "geometry" in running.cell.status.ranking)


def test_a_new_forest_is_taken_up_and_a_broken_one_is_not(running):
    assert running.cell.find_grasps().grasps[0].probability == 0.75
    save_forest(running.forest, 0.875)
    assert running.cell.find_grasps().grasps[0].probability == 0.875
    running.forest.write_text("half a forest")
    found = running.cell.find_grasps()
    assert found.grasps[0].probability == 0.875 and "refused" in found.note
    save_forest(running.forest, 0.75)


def test_new_priorities_are_taken_up(running):
    before = running.database.read_text()
    ids = [grasp.id for grasp in running.cell.find_grasps().grasps]
    favourite = max(set(ids) - {ids[0]}, key=ids.count)
    edited = yaml.safe_load(before)
    for entry in edited["grasps"]:
        entry["priority"] = 0.9 if entry["id"] == favourite else 0.1
    running.database.write_text(yaml.safe_dump(edited))
    assert running.cell.find_grasps().grasps[0].id == favourite
    running.database.write_text(before)


def test_an_ab_run_logs_each_pick_under_the_policy_whose_method_chose_it(running):
    announced = running.hear(msg.Attempt, "cell/attempts", qos.RELIABLE)
    running.await_(lambda: running.node.count_publishers("cell/attempts"))
    assert running.cell.empty_bin("trial", max_attempts=4).attempts == 4
    rows = running.rows("recipe, policy, method")
    assert len(rows) == 4
    assert set(rows) <= {("trial", "trial", "cad"), ("trial", "rival", "graspability")}
    running.await_(lambda: announced and announced[-1].number == 4)
    assert (announced[-1].recipe, announced[-1].policy, announced[-1].grasp.method) == rows[-1]


def test_a_full_disk_pauses_the_cell_before_the_arm_picks(running):
    pid, before = running.nodes.processes["cell"].pid, running.attempts()
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    running.cell.start()
    running.await_(lambda: running.cell.status.state == "paused")
    assert "disk is full" in running.cell.status.activity and running.attempts() == before
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
    running.cell.resume()
    running.await_(lambda: running.cell.status.attempts)
    running.cell.stop()
    running.await_(lambda: running.cell.status.state == "idle")
    assert running.rows("code")[before][0] != "unknown"
