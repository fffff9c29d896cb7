import numpy as np
import pytest

from bin_picking.errors import InputError
from bin_picking.geometry.poses import pose_from_rpy
from bin_picking.replay.comparing import differences
from bin_picking.replay.expectation import Expectation, read_expectation, write_expectation
from bin_picking.replay.options import Options
from bin_picking.replay.results import Placed, Stage, scene_stage


def grasp(x, score=0.5, yaw=0.0, **more):
    return Placed.at(pose_from_rpy((x, 0, 0), (np.pi, 0, yaw)), score=score, **more)


def result(*grasps):
    return {"grasps": Stage(status="ok", found=grasps)}


A, B, C = grasp(0.0, 0.9), grasp(0.1, 0.5), grasp(0.2, 0.495)


@pytest.mark.parametrize(
    ("after", "lines"),
    [
        ((grasp(0.0009, 0.909, 0.019, opening=0.0009), B, C), []),
        ((A, C, B), []),
        ((grasp(0.0011, 0.9), B, C), ["grasp 1 moved 1.1 mm"]),
        ((grasp(0.0, 0.88, 0.1), B, C), ["grasp 1 turned 5.7°, score 0.900 → 0.880"]),
        ((A, grasp(0.1, opening=0.002), C), ["grasp 2 opening 0.0 → 2.0 mm"]),
        ((A, grasp(0.1, probability=0.0), C), ["grasp 2 probability none → 0.000"]),
        ((B, A, C), ["grasp 1 rank 1 → 2", "grasp 2 rank 2 → 1"]),
        ((B, C), ["grasp 1 is gone (score 0.90 at 0.000 0.000 0.000 m)"]),
        ((grasp(0.3, 1.0), A, B, C), ["grasp 1 is new (score 1.00 at 0.300 0.000 0.000 m)"]),
    ],
)
def test_what_counts_as_a_change(after, lines):
    found = differences(result(A, B, C), result(*after), Options())
    assert found == [f"grasps: {line}" for line in lines]


def test_a_databases_grasps_may_not_swap_though_their_scores_tie():
    one, other = grasp(0.0, id="a"), grasp(0.1, id="b")
    assert len(differences(result(one, other), result(other, one), Options())) == 2


def test_a_quaternion_and_its_negative_are_one_rotation():
    negated = A.model_copy(update={"quaternion": tuple(-q for q in A.quaternion)})
    assert not differences(result(A), result(negated), Options(angle_tolerance=0))


def test_only_the_stages_that_were_recorded_count():
    before = {"scene": scene_stage("ok", np.eye(4), 40)}
    assert not differences(
        before, result(A) | {"scene": scene_stage("ok", np.eye(4), 42)}, Options()
    )
    after = {"scene": scene_stage("empty", pose_from_rpy((0.05, 0, 0), (0, 0, 0)), 0)}
    assert differences(before | result(A), after, Options()) == [
        "scene: status ok → empty",
        "scene: regions 40 → 0",
        "scene: the bin moved 50.0 mm",
        "grasps: this stage no longer runs",
    ]


def test_an_expectation_comes_back_whole_and_a_later_version_is_refused(tmp_path):
    path, frames = tmp_path / "e.json", {7: result(A, grasp(0.1, probability=0.0)), 8: {}}
    write_expectation(path, blessed := Expectation(topic="/é", grippers={}, frames=frames))
    assert read_expectation(path) == blessed
    path.write_text(path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="later release"):
        read_expectation(path)
