from collections import Counter

import numpy as np
import pytest
import trimesh
from box_scenes import BIN, TABLE, block, points_inside, scan_of
from known_blocks import SIZE, block_database, block_model

from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.geometry.solids import Box
from bin_picking.grasping.cad.database import GraspDatabase, make_database
from bin_picking.grasping.cad.part_grasps import MOST_CANDIDATES, grasps_on_parts
from bin_picking.grasping.grippers import load_gripper
from bin_picking.perception.poses.part_model import PartModel
from bin_picking.perception.poses.part_pose import PartPose
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.scene.segmentation import segment

HANDS = ["parallel", "vacuum"]


def find(blocks, hand="parallel", others=()):
    scene = segment(scan_of([*BIN.solids(), TABLE, *blocks, *others]), BIN, locate=False)
    poses = [PartPose(one.pose, 1.0, 1.0) for one in blocks]
    return grasps_on_parts(scene, poses, block_model(), block_database(hand), load_gripper(hand))


def is_upright(grasp):
    return grasp.base_T_grasp[2, 2] < -1 + 1e-12


def surface_points(box, count=20000):
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (count, 3))
    points[np.arange(count), rng.integers(3, size=count)] = rng.choice((-0.5, 0.5), count)
    return transform_points(box.pose, points * box.size)


def test_a_lone_block_is_gripped_across_its_middle():
    part = block(0.02, 0.01, yaw=0.5)
    best = find([part]).grasps[0]
    part_T_grasp = invert(part.pose) @ best.base_T_grasp
    assert is_upright(best) and abs(part_T_grasp[1, 1]) == pytest.approx(1, abs=1e-3)
    assert abs(part_T_grasp[0, 3]) < 0.005 and abs(part_T_grasp[1, 3]) < 2e-4
    assert best.width == pytest.approx(0.02, abs=2e-4) and best.opening > 0.024
    assert (best.method, best.tier) == ("cad", 0) and best.id in block_database().ids
    assert best.pixel == pytest.approx((319.5 + 0.02 * 1443, 239.5 - 0.01 * 1443), abs=8)


@pytest.mark.parametrize("hand", HANDS)
def test_no_grasp_puts_the_hand_in_the_bin_or_the_target(hand):
    rng, gripper, count = np.random.default_rng(1), load_gripper(hand), 0
    walls = np.vstack([surface_points(box) for box in BIN.solids()])
    for _ in range(5):
        turn = (rng.integers(4) * np.pi / 2 + rng.uniform(-0.3, 0.3), *rng.uniform(-0.3, 0.3, 2))
        pose = pose_from_rpy((0, 0, 0), turn)
        reach = abs(pose[:3, :3]) @ SIZE / 2
        pose[:3, 3] = 0.098 - reach[0], rng.uniform(0.05, 0.07) - reach[1], reach[2]
        part = Box("part", pose, SIZE)
        obstacles = np.vstack([walls, surface_points(part)])
        for grasp in find([part], hand).grasps[::4]:
            count += 1
            # A cup's soft end may meet a slanting face.
            hand_pose = grasp.base_T_grasp @ make_pose((0, 0, -0.004 * (hand == "vacuum")))
            for solid in gripper.solids(grasp.opening):
                assert points_inside(solid, hand_pose, obstacles) == 0
    assert count > 10


@pytest.mark.parametrize("hand", HANDS)
def test_a_leaning_part_has_grasps_for_a_scara_and_for_a_tilting_arm(hand):
    part = Box("part", pose_from_rpy((0, 0, 0.02), (0.25, 0.3, 1.0)), SIZE)
    grasps = find([part], hand).grasps
    assert any(map(is_upright, grasps))
    axis = 1 if hand == "parallel" else 2
    square = next(grasp for grasp in grasps if not is_upright(grasp))
    assert abs(square.base_T_grasp[:3, axis] @ part.pose[:3, :3]).max() == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.parametrize(("hand", "y", "z"), [("parallel", 0.02, 0.0), ("vacuum", 0.0, 0.015)])
def test_the_best_grasp_avoids_a_neighbour(hand, y, z):
    neighbour = block(-0.01, y, (0.03, 0.018, 0.02), z=z)  # Its end is at x = 5 mm.
    assert find([block()], hand, [neighbour]).grasps[0].base_T_grasp[0, 3] > 0.009


def test_the_palm_stays_over_the_pile():
    assert find([block()], others=[block(0, 0.03, (0.1, 0.01, 0.1))]).grasps == ()


def test_candidates_are_shared_among_the_parts():
    parts = [block(x, y) for x in (-0.065, 0, 0.065) for y in (-0.04, 0, 0.04)]
    grasps = find(parts, "vacuum").grasps
    shares = Counter(grasp.base_T_part.tobytes() for grasp in grasps)
    assert 150 < len(grasps) <= MOST_CANDIDATES and len(shares) == 9 and min(shares.values()) > 15
    assert [grasp.score for grasp in grasps] == sorted((one.score for one in grasps), reverse=True)


def test_no_part_is_nothing_pickable():
    assert find([], others=[block()]).status is Status.NOTHING_PICKABLE


def test_a_tilted_cup_comes_last_where_it_would_drag_the_part_into_a_wall():
    def best_tilted(x):
        """The face leans towards +x, and so does the way out."""
        part = Box("part", pose_from_rpy((x, 0, 0.02), (0, 0.3, 0)), SIZE)
        grasps = find([part], "vacuum").grasps
        return max(grasp.score for grasp in grasps if not is_upright(grasp))

    assert best_tilted(0.072) < 0.1 * best_tilted(-0.072)


def test_a_grasp_on_a_hub_never_closes_on_the_flange_beside_it():
    outline = [(0, 0), (0.022, 0), (0.022, 0.006), (0.012, 0.006), (0.012, 0.024), (0, 0.024)]
    model, gripper = PartModel(trimesh.creation.revolve(outline)), load_gripper("parallel")
    contents = make_database(model, gripper).contents
    on_the_hub = tuple(
        one
        for one in contents.grasps
        if abs(one.width - 0.024) < 5e-4 and abs(one.closing[2]) < 0.1
    )
    database = GraspDatabase(contents.model_copy(update={"grasps": on_the_hub}))
    scene = segment(scan_of([*BIN.solids(), TABLE, block(0.08, 0.05)]), BIN, locate=False)
    points, count = model.mesh.sample(20000), 0
    for tilt in np.linspace(0, np.pi, 13):
        pose = BIN.base_T_bin @ pose_from_rpy((0, 0, 0.026), (tilt, 0, 0.3))
        found = grasps_on_parts(scene, [PartPose(pose, 1.0, 1.0)], model, database, gripper)
        for grasp in found.grasps:
            x, _, z = transform_points(invert(grasp.base_T_grasp) @ pose, points).T
            between = points[(abs(x) < gripper.finger_width / 2) & (z < -0.001)]
            across = transform_points(invert(grasp.base_T_grasp) @ pose, between)[:, 1]
            assert np.ptp(across) < 0.032  # The hub on a slant, and not the flange's 44 mm.
            count += 1
    assert count > 10
