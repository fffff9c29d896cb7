from collections import Counter

import numpy as np
import pytest
from known_blocks import block_database, write_block

from bin_picking.geometry.poses import make_pose
from bin_picking.grasping.cad.database import GraspDatabase
from bin_picking.grasping.cad.grasp_file import Entry, GraspFile, write_grasp_file
from bin_picking.grasping.grasp import Grasp
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.experiments.rule_replay import RULES, Situation, learning_curve
from bin_picking.priorities.beliefs import beliefs
from bin_picking.priorities.estimators import estimate, updated
from bin_picking.priorities.selection import Selector, order_grasps
from bin_picking.settings.cad import CadConfig, SelectionConfig
from bin_picking.settings.cell import load_cell


def database_of(priorities, stabilities=(0.5, 0.5, 0.5), xs=(0, 0.002, 0.05)):
    """Three cups on a plate, called a, b and c. The first two are neighbours."""
    grasps = [
        Entry(id=id, priority=priority, stability=stability, position=(x, 0, 0), approach=(0, 0, 1))
        for id, priority, stability, x in zip("abc", priorities, stabilities, xs, strict=True)
    ]
    mesh = {"area": 1, "centre": (0, 0, 0), "lower": (0, 0, 0), "upper": (0.06, 0.02, 0.002)}
    hand = {"type": "vacuum"}
    return GraspDatabase(GraspFile(version=1, mesh=mesh, hand=hand, tiers=(0.6,), grasps=grasps))


def grasp(id, score=0.5, part=0):
    return Grasp(np.eye(4), 0, score, (0, 0), "cad", id=id, base_T_part=make_pose((part, 0, 0)))


def order(database, grasps, rng=None, **config):
    ordered = order_grasps(grasps, database, SelectionConfig(**config), rng)
    return "".join(one.id for one in ordered)


def first_choices(database, **config):
    rng, grasps = np.random.default_rng(0), [*map(grasp, "abc")]
    counts = Counter(order(database, grasps, rng, **config)[0] for _ in range(2000))
    return [counts[id] / 2000 for id in "abc"]


def test_tiers_come_in_turn_and_the_score_breaks_ties():
    database = database_of((0.9, 0.5, 0.5), stabilities=(0.6, 0.7, 0.9))
    assert order(database, [grasp("a", 0.9), grasp("b", 0.8, part=1), grasp("c", 0.7)]) == "bca"


def test_a_blocked_grasp_waits_and_hopeless_or_turned_off_ones_are_cut():
    database = database_of((0.9, 0.5, 0.0))
    grasps = [grasp("a", 0.2), grasp("b", 0.8), grasp("c", 0.9), grasp("a", 0.01), grasp("gone")]
    assert order(database, grasps, rule="highest") == "ba"
    assert order(database, grasps, rule="highest", shortlist=0) == "ab"


def test_the_scan_or_the_priorities_choose_the_part():
    database = database_of((0.9, 0.5, 0.7))
    grasps = [grasp("a", 0.6, part=1), grasp("b", 0.8), grasp("c", 0.7)]
    assert order(database, grasps, rule="highest") == "cba"
    assert order(database, grasps, rule="highest", part="priority") == "acb"


def test_weighted_choices_are_in_proportion_to_the_priorities():
    shares = first_choices(database_of((0.9, 0.45, 0.15)), rule="weighted")
    assert shares == pytest.approx([0.6, 0.3, 0.1], abs=0.03)


def test_ties_may_be_drawn_by_lot():
    shares = first_choices(database_of((0.9, 0.9, 0.5)), rule="highest", ties="random")
    assert shares == pytest.approx([0.5, 0.5, 0], abs=0.03)


def test_lower_priorities_are_tried_as_often_as_asked():
    shares = first_choices(database_of((0.9, 0.45, 0.15)), rule="highest", explore=0.2)
    assert shares[0] == pytest.approx(0.8, abs=0.03) and min(shares) > 0.07


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        ("mean", [0.75, 0.25, 0.3]),
        ("robust", [0.75, 0.4 * 0.25 + 0.6 * 16 / 24, 16 / 24]),
        ("robust-first", [0.75, 0.4 * 0.25 + 0.6 * 0.8, 0.3]),
    ],
)
def test_equations_1_and_3(estimator, expected):
    counts = np.array([(20, 15), (4, 1), (0, 0)])
    assert estimate(database_of((0.9, 0.8, 0.3)), counts, estimator, 10) == pytest.approx(expected)


def test_evidence_reaches_a_neighbour_but_never_outweighs_its_own():
    database = database_of((0.5, 0.5, 0.5))
    counts = np.array([(1000, 0), (0, 0), (0, 0)])
    _, near, far = estimate(database, counts, "shared")
    assert near < 0.15 and far == pytest.approx(0.5, abs=0.001)
    counts[1] = 100, 100
    assert estimate(database, counts, "shared")[1] > 0.9


def test_thompson_chooses_each_grasp_as_often_as_it_may_be_the_best():
    from scipy.stats import beta

    database = updated(database_of((0.5, 0.5, 0.5)), np.array([(9, 6), (0, 0), (3, 2)]), "shared")
    shapes, x = beliefs(database, database.counts), np.linspace(0, 1, 2001)[1:-1, None]
    density, below = beta.pdf(x, *shapes.T), beta.cdf(x, *shapes.T)
    best = (density * below.prod(axis=1, keepdims=True) / below).mean(axis=0)
    assert first_choices(database, rule="thompson") == pytest.approx(best, abs=0.035)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_unlearns_a_wrong_first_ranking(rule):
    rng, database = np.random.default_rng(0), database_of((0.9, 0.7, 0.5), xs=(0, 0.025, 0.05))
    offers = [rng.permutation(3)[:2] for _ in range(300)]
    chances = np.array([0.4, 0.7, 0.95])
    scans = [
        Situation(k // 10, rows, rng.random(2) < chances[rows]) for k, rows in enumerate(offers)
    ]
    curve, _ = learning_curve(database, scans, rule, "score", 4, rng)
    assert curve[-1] > 0.8  # The first ranking gets 0.5, and the true one 0.87.


def test_a_running_selector_takes_up_an_update_and_outlives_a_broken_edit(tmp_path):
    mesh, file = write_block(tmp_path, "vacuum")
    database, cad = block_database("vacuum"), CadConfig(mesh=str(mesh), grasps=str(file))
    learned, first = (
        Selector(
            load_cell("scara").recipe().model_copy(update={"cad": cad, "selection": selection}),
            load_gripper("vacuum"),
        )
        for selection in (
            SelectionConfig(rule="highest", priorities=p) for p in ("learned", "first")
        )
    )
    grasps = [grasp(database.ids[0]), grasp(database.ids[-1])]
    assert learned.order(grasps, None) == grasps

    counts = np.zeros((len(database), 2), int)
    counts[0], counts[-1] = (20, 5), (20, 19)
    write_grasp_file(file, updated(database, counts, "robust").contents)
    assert learned.order(grasps, None) == grasps[::-1] and first.order(grasps, None) == grasps

    file.write_text("grasps: [")
    assert learned.order(grasps, None) == grasps[::-1] and "not valid YAML" in learned.note
