"""The task's rules, on a paper counter: heights on a grid, and labels seen through a pinhole."""

import json
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pytest

from bin_picking.checkout.barcodes.reading import Label
from bin_picking.checkout.prices import Product
from bin_picking.checkout.receipts import Receipt
from bin_picking.checkout.task import checkout
from bin_picking.errors import CellError
from bin_picking.geometry.height_map import HeightMap
from bin_picking.geometry.poses import invert, make_pose, pose_from_rpy, transform_points
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.outcomes import Outcome
from bin_picking.perception.scene.scene import Scene, Status
from bin_picking.settings.cell import load_cell
from bin_picking.tasks.control import Control

CELL = load_cell("checkout")
COUNTER = CELL.bins["counter"].nominal()
CAMERA_T_BASE = invert(CELL.checkout.camera.pose.matrix())
TEA, PEN = "0036000291452", "4006381333931"
# In the grasp frame: a label's centre, which lies on its normal, and the direction across its bars.
FRONT, BACK = ((0.03, 0, 0), (0, 1, 0)), ((-0.03, 0, 0), (0, 1, 0))
BOTTOM, TOP = ((0, 0, 0.01), (1, 0, 0)), ((0, 0, -0.03), (0, 1, 0))


@dataclass(eq=False)
class Item:
    """`grasps` has the labels in view at each grasp; the last serves for all after it."""

    grasps: list
    xy: tuple = (0.5, 0.0)
    is_grooved: bool = False


@dataclass
class Shop:
    items: list
    scenery: list = field(default_factory=list)
    on_read: object = lambda shop: None
    on_bag: object = lambda shop: None

    def __post_init__(self):
        self.held, self.reads, self.log, self.control = None, 0, [], Control()

    def run(self, folder, prices=None):
        self.receipt = Receipt(folder, prices)
        return checkout(
            self, self, self, self, self.receipt, CELL, control=self.control
        ).reason.code

    def capture(self, further_look=False):
        return type("Scan", (), {"id": 0})

    def find(self, scan):
        y, x = np.indices((100, 75)) * 0.004 + np.reshape((-0.2, 0.35), (2, 1, 1))
        surface, grasps = np.zeros(x.shape, np.float32), []
        for item in self.items:
            aside = abs(y - item.xy[1])
            surface[(abs(x - item.xy[0]) < 0.03) & (aside < 0.025)] = 0.04
            surface[(abs(x - item.xy[0]) < 0.03) & (aside < 0.004 * item.is_grooved)] = 0.02
            pose = pose_from_rpy((*item.xy, 0.015), (np.pi, 0, 0))
            grasps.append(Grasp(pose, 0.07, 1.0, (0, 0), "paper", 0.05))
        status = Status.OK if grasps else Status.EMPTY
        heights = HeightMap(make_pose((0.35, -0.2, 0.005)), 0.004, surface, surface)
        return Scene(scan, status, COUNTER, heights), GraspSet(0, status, tuple(grasps))

    def go_home(self):
        pass

    def is_holding(self):
        return self.held is not None

    def reachable(self, scene, grasps):
        return ["ok"]

    def pick(self, scene, grasp):
        (self.held,) = [i for i in self.items if np.allclose(i.xy, grasp.base_T_grasp[:2, 3])]
        self.items.remove(self.held)
        return Outcome("ok")

    def move_flange_to(self, base_T_flange):
        self.camera_T_hand = CAMERA_T_BASE @ base_T_flange @ make_pose((0, 0, 0.17))

    def read(self):
        self.reads += 1
        self.on_read(self)
        labels = list(self.scenery)
        for code, (centre, across) in self.held.grasps[0] if self.held else ():
            if self.camera_T_hand[2, :3] @ centre / np.linalg.norm(centre) < -0.6:
                ends = centre + np.outer((-0.015, 0.015), across)
                ends = transform_points(self.camera_T_hand, ends)
                labels.append(Label(code, *(1900 * ends[:, :2] / ends[:, 2:])))
        return labels

    def place(self, pose=None):
        if pose is None:
            self.on_bag(self)
            if not self.held:
                return Outcome("dropped")
            self.log.append("bag")
        elif np.allclose(pose, CELL.checkout.aside.matrix()):
            self.log.append("aside")
        else:
            self.log.append("back")
            self.tilt = np.degrees(np.arccos(-pose[2, 2]))
            self.held.grasps = self.held.grasps[1:] or self.held.grasps
            self.held.is_grooved = False
            self.drop(tuple(pose[:2, 3]))
        self.held = None
        return Outcome("ok")

    def drop(self, xy=(0.45, 0.1)):
        self.held.xy = xy
        self.items.append(self.held)
        self.held = None


@pytest.mark.parametrize("face", [FRONT, BACK, BOTTOM, TOP])
def test_a_label_is_found_on_any_face_that_the_fingers_leave_free(tmp_path, face):
    shop = Shop([Item([[(TEA, face)]])])
    assert (shop.run(tmp_path), shop.log, shop.receipt.codes) == ("empty", ["bag"], [TEA])


def test_two_of_the_same_product_are_both_charged(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]], (0.5, y)) for y in (-0.1, 0.1)])
    shop.run(tmp_path)
    assert shop.receipt.codes == [TEA, TEA]


def test_an_unread_item_is_put_back_tilted_and_at_last_set_aside(tmp_path):
    shop = Shop([Item([[]]), Item([[(PEN, FRONT)]], (0.5, 0.12))])
    assert shop.run(tmp_path) == "empty"
    assert sorted(shop.log) == ["aside", *["back"] * (CELL.checkout.tries - 1), "bag"]
    assert shop.tilt > 45
    assert (shop.receipt.codes, shop.receipt.count("set_aside")) == ([PEN], 1)


def test_an_item_that_slips_after_it_was_read_is_charged_once(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]])], on_read=lambda shop: shop.reads == 14 and shop.drop())
    shop.run(tmp_path)
    assert shop.reads > 25 and (shop.log, shop.receipt.codes) == (["bag"], [TEA])


def test_an_item_lost_on_the_way_to_the_bag_is_charged_once(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]])], on_bag=lambda shop: shop.reads < 25 and shop.drop())
    shop.run(tmp_path)
    assert (shop.receipt.codes, shop.receipt.count("unconfirmed")) == ([TEA], 1)


@pytest.mark.parametrize("own", [[], [(TEA, FRONT)], [(PEN, FRONT)]])
@pytest.mark.parametrize("every", [1, 2])
def test_a_neighbours_label_is_never_charged_even_if_it_flickers(tmp_path, own, every):
    neighbour = Label(PEN, np.array([300.0, 300.0]), np.array([450.0, 320.0]))

    def flicker(shop):
        shop.scenery = [neighbour] if shop.reads % every == 0 else []

    shop = Shop([Item([own])], on_read=flicker)
    shop.run(tmp_path)
    assert shop.receipt.codes == [code for code, _ in own]


@pytest.mark.parametrize(
    "second", [(PEN, BACK), (PEN, BOTTOM), (TEA, BACK), (TEA, ((0.03, 0, 0.03), (0, 1, 0)))]
)
def test_two_labels_in_the_hand_are_put_back(tmp_path, second):
    shop = Shop([Item([[(TEA, FRONT), second], [(TEA, FRONT)]])])
    shop.run(tmp_path)
    assert (shop.log, shop.receipt.codes) == (["back", "bag"], [TEA])


def test_a_grasp_across_a_groove_comes_last_and_only_separates(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]], is_grooved=True), Item([[(PEN, FRONT)]], (0.5, 0.12))])
    shop.run(tmp_path)
    assert (shop.log, shop.receipt.codes) == (["bag", "back", "bag"], [PEN, TEA])


def test_what_is_left_of_two_items_is_not_charged_as_the_one_that_fell(tmp_path):
    def lose_the_labelled_one(shop):
        if shop.reads == 14:
            shop.held.grasps = [[]]

    shop = Shop([Item([[(TEA, FRONT)]])], on_read=lose_the_labelled_one)
    shop.run(tmp_path)
    assert shop.receipt.codes == [] and "bag" not in shop.log


def test_a_fault_over_the_bag_leaves_the_item_on_record_and_uncharged(tmp_path):
    def fail(shop):
        assert json.loads(shop.receipt.path.read_text())["items"][0]["state"] == "unconfirmed"
        raise CellError("controller_aborted", "")

    shop = Shop([Item([[(TEA, FRONT)]])], on_bag=fail)
    assert shop.run(tmp_path) == "controller_aborted" and shop.receipt.codes == []
    assert json.loads(shop.receipt.path.read_text())["ending"] == "controller_aborted"


def test_a_stopped_run_charges_nothing_and_the_next_customer_does_not_pay_for_it(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]])], on_read=lambda shop: shop.control.stop())
    assert (shop.run(tmp_path), shop.reads, shop.receipt.codes) == ("stopped", 1, [])
    shop.control, shop.on_read = Control(), lambda shop: None
    assert (shop.run(tmp_path), shop.log) == ("empty", ["aside"])
    assert json.loads(shop.receipt.path.read_text())["items"] == []


def test_an_item_without_a_price_is_not_bagged(tmp_path):
    shop = Shop([Item([[(TEA, FRONT)]]), Item([[(PEN, FRONT)]], (0.45, 0.1))])
    assert shop.run(tmp_path, {PEN: Product("Pen", Decimal(2))}) == "empty"
    assert (shop.receipt.codes, sorted(shop.log)) == ([PEN], ["aside", "bag"])
    assert f"without a price, and not charged: {TEA}" in shop.receipt.text()


def test_a_camera_out_of_reach_ends_the_task(tmp_path):
    def refuse(pose):
        raise CellError("out_of_reach", "")

    shop = Shop([Item([[(TEA, FRONT)]])])
    shop.move_flange_to = refuse
    assert (shop.run(tmp_path), shop.log) == ("cannot_show", [])
