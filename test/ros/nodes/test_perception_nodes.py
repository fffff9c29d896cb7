"""The nodes of perception share out a scan's work, and must answer as one process would."""

from dataclasses import replace

import numpy as np
from box_scenes import BIN, TABLE, block, scan_of

import bin_picking.msg as msg
from bin_picking.grasping.grippers import load_gripper
from bin_picking.grasping.recipe_grasps import ModelFreeFinder
from bin_picking.perception.scene.segmentation import segment
from bin_picking.prediction.ranking import Ranker
from bin_picking.ros.convert.messages import grasp_set_from_msg, scan_from_msg, scan_to_msg
from bin_picking.ros.runtime import qos
from bin_picking.ros.runtime.processes import NodeProcesses
from bin_picking.ros.runtime.session import background_node
from bin_picking.settings.cell import load_cell

PATIENCE = 300.0
PILES = (
    [block(-0.04, 0.02), block(0.05, -0.03)],
    [block(), block(0.012, 0, (0.02, 0.06, 0.015), z=0.015)],
    [],
)


def test_each_scan_gets_the_cups_candidates_of_its_own_pile(write_cell, tmp_path):
    bins = {"main": {"pose": {"xyz": BIN.base_T_bin[:3, 3].tolist()}, "size": list(BIN.size)}}
    place = {"xyz": [0.20, 0.35, 0.12], "rpy": [np.pi, 0.0, 0.0]}
    recipes = {"cup": {"bin": "main", "gripper": "vacuum", "place": place}}
    cell_file = write_cell(bins=bins, recipes=recipes)
    cell, cup, heard = load_cell(cell_file), load_gripper("vacuum"), {}
    finder, ranker = ModelFreeFinder(cell.recipe(), cup), Ranker(cell.recipe(), cup)

    with NodeProcesses(tmp_path) as nodes, background_node() as node:
        for name in ("segmentation", "graspability", "success_predictor"):
            nodes.start(name, {"cell": cell_file})
        scans = node.create_publisher(msg.Scan, "scan", qos.LATCHED)
        node.create_subscription(
            msg.GraspSet, "candidates", lambda m: heard.update({m.scan_id: m}), qos.LATCHED
        )
        for number, pile in enumerate(PILES, start=1):
            scan = replace(scan_of([*BIN.solids(), TABLE, *pile]), id=number)
            scans.publish(message := scan_to_msg(scan, "base_link", "cup"))
            scene = segment(scan_from_msg(message), cell.bins["main"].nominal())
            expected = ranker.rank(scene, None, finder.find(scene), None)
            nodes.watch(lambda number=number: number in heard, PATIENCE)

            got = grasp_set_from_msg(heard[number])
            assert got.status == expected.status and bool(got.grasps) == bool(pile)
            # Equal grasps may change places by the rounding of a pose in a message.
            for name in ("probability", "features"):
                ours, theirs = (
                    np.sort([getattr(grasp, name) for grasp in each.grasps], axis=0)
                    for each in (got, expected)
                )
                np.testing.assert_allclose(ours, theirs, atol=1e-3)
