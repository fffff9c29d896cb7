import numpy as np
import zxingcpp

from bin_picking.checkout.receipts import Receipt
from bin_picking.geometry.poses import make_pose, turn_about_z
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.experiments.checkout import Till, scene_sizes
from bin_picking.settings.cell import load_cell
from bin_picking.sim.parts.groceries import Grocery, box, draw_groceries, flat_sticker
from bin_picking.sim.receipt_audit import audit, bagged_codes
from bin_picking.sim.sensors.colour_camera import ColourCamera
from bin_picking.sim.world import World

CELL = load_cell("checkout")
CODE = "4006381333931"


def world_of(items, poses):
    bins = {name: bin.nominal() for name, bin in CELL.bins.items()}
    return World(CELL, load_gripper("parallel-85"), bins, [item.part for item in items], poses)


def test_zxing_reads_the_rendered_labels_unless_something_is_in_front():
    rng = np.random.default_rng(4)
    items = draw_groceries(10, rng, tuning=True)
    can = next(item for item in items if item.sticker.radius)
    carton = next(item for item in items if item.part.family == "box")
    base_T_label = CELL.checkout.camera.pose.matrix() @ make_pose((0, 0, 0.28))

    def read(item, *others):
        pose = base_T_label @ np.linalg.inv(item.sticker.item_T_sticker)
        poses = [pose, *(base_T_label @ make_pose((0, 0, -0.01)) for _ in others)]
        camera = ColourCamera(world_of([item, *others], poses), [item, *others], rng)
        return [result.text.zfill(13) for result in zxingcpp.read_barcodes(camera.picture())]

    assert (read(can), read(carton)) == ([can.code], [carton.code])
    assert read(carton, Grocery(box((0.02, 0.08, 0.008)), "", None)) == []


def test_labels_lie_within_their_items_on_every_face():
    rng, faces = np.random.default_rng(5), set()
    for item in (one for _ in range(10) for one in draw_groceries(10, rng, tuning=True)):
        assert (
            abs(item.sticker.bounds())
            <= item.part.extents / 2 + 0.01 * bool(item.sticker.radius) + 1e-9
        ).all()
        if item.part.family == "box":
            faces.add(tuple(item.sticker.item_T_sticker[:3, 2].round() + 0))
    assert len(faces) == 6


def test_a_label_under_a_finger_is_read_after_a_regrasp(tmp_path):
    """The box is too long for the hand, which must take it by the side with the label."""
    sticker = flat_sticker((0, 0.025, 0.005), (-1, 0, 0), np.array([0, 1, 0]), 0.0004)
    items = [Grocery(box((0.09, 0.05, 0.035)), CODE, sticker)]
    world = world_of(items, [make_pose((0.5, 0.0, 0.023)) @ turn_about_z(0.4)])
    till, receipt = Till(world, items, np.random.default_rng(0)), Receipt(tmp_path)
    assert till.run(receipt) == "empty"
    outcomes = [attempt.outcome.code for attempt in till.attempts]
    assert outcomes[0] == "unread" and outcomes[-1] == "ok"
    assert receipt.codes == bagged_codes(items, till.cell.referee) == [CODE]
    assert not till.cell.referee.collisions


def test_the_audit_tells_each_kind_of_mistake():
    counts = audit(charged="aabx", bagged="abc", offered="aabc")
    assert counts == {"completed": 2, "wrong_codes": 1, "overcharged": 1, "uncharged": 1}


def test_fifty_cluttered_items_make_the_papers_ten_scenes():
    assert list(scene_sizes(50)) == [4, 4, 4, 5, 4, 6, 5, 5, 6, 7]
    assert sum(scene_sizes(61)) == 61
