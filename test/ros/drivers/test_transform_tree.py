import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose
from bin_picking.io.messages.transforms import TransformTree
from bin_picking.ros.drivers.tf import edge_to_msg


def poses(seed, count):
    rng = np.random.default_rng(seed)
    turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    return [make_pose(rng.normal(size=3), turn) for turn in turns]


def tree_with(*samples):
    tree = TransformTree()
    tree.add(edge_to_msg(("base", "arm", pose), stamp) for stamp, pose in samples)
    return tree


@pytest.mark.parametrize("seed", range(20))
def test_a_lookup_across_branches_interpolates_the_moving_link(seed):
    start, end, arm_T_camera, base_T_bin = poses(seed, 4)
    tree = tree_with((10.4, end), (10.0, start))  # Out of order, as from two publishers.
    fixed = [("arm", "camera", arm_T_camera), ("/base", "bin", base_T_bin)]
    tree.add([edge_to_msg(edge, 0.0) for edge in fixed], static=True)

    turn = Slerp([0, 4], Rotation.from_matrix([start[:3, :3], end[:3, :3]]))(1).as_matrix()
    base_T_arm = make_pose(0.75 * start[:3, 3] + 0.25 * end[:3, 3], turn)
    expected = np.linalg.inv(base_T_bin) @ base_T_arm @ arm_T_camera
    np.testing.assert_allclose(tree.lookup("bin", "camera", 10.1), expected, atol=1e-6)


@pytest.mark.parametrize("stamp", [9.9, 12.0, 15.1])
def test_it_does_not_guess_before_after_or_across_a_silence(stamp):
    tree = tree_with(*zip((10.0, 10.1, 15.0), poses(0, 3), strict=True))
    assert tree.lookup("base", "arm", 15.0) is not None
    assert tree.lookup("base", "arm", stamp) is None


def test_history_is_bounded_and_starts_again_when_the_clock_is_set_back():
    first, second = poses(0, 2)
    tree = tree_with(*((1000 + step / 2, first) for step in range(200)))
    assert tree.lookup("base", "arm", 1001.0) is None
    tree.add([edge_to_msg(("base", "arm", second), 5.0)])
    np.testing.assert_allclose(tree.lookup("base", "arm", 5.0), second, atol=1e-12)


def test_loops_and_broken_transforms_give_no_answer():
    tree = TransformTree()
    edges = [edge_to_msg((*pair, np.eye(4)), 0.0) for pair in ("ab", "ba", "ac")]
    edges[2].transform.rotation.w = 0.0
    tree.add(edges, static=True)
    assert tree.lookup("a", "c", 1.0) is None


@pytest.mark.parametrize(("parent", "words"), [("link", "two parents"), ("base", "then another")])
def test_a_frame_that_is_placed_in_two_ways_is_refused_and_others_are_not(parent, words):
    first, second, third = poses(0, 3)
    tree, edges = TransformTree(), [("base", "camera", first), ("base", "link", second)]
    tree.add([edge_to_msg(edge, 0.0) for edge in edges * 2], static=True)
    np.testing.assert_allclose(tree.lookup("base", "camera", 1.0), first, atol=1e-9)
    tree.add([edge_to_msg((parent, "camera", third), 0.0)], static=True)
    with pytest.raises(InputError, match=words):
        tree.lookup("base", "camera", 1.0)
    assert tree.lookup("base", "link", 1.0) is not None


def test_a_clock_that_goes_back_a_few_seconds_voids_the_past():
    before, after = poses(0, 2)
    tree = tree_with(
        *((stamp, before) for stamp in np.arange(1, 10, 0.1)), (2.02, after), (2.4, after)
    )
    np.testing.assert_allclose(tree.lookup("base", "arm", 2.2), after, atol=1e-6)


def test_two_cells_on_one_tf_are_refused_and_a_fast_link_is_not():
    ours, theirs = poses(3, 2)
    shared = tree_with(*((10 + step / 100, (ours, theirs)[step % 2]) for step in range(6)))
    with pytest.raises(InputError, match="two poses at once"):
        shared.lookup("base", "arm", 10.02)
    swing = [(10 + step / 50, make_pose((np.sin(step / 4), 0, 0))) for step in range(50)]
    assert tree_with(*swing).lookup("base", "arm", 10.5) is not None
