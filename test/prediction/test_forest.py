"""The forest against scikit-learn's own, its file, and the predictor that takes it up."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import precision_recall_fscore_support

from bin_picking.errors import InputError
from bin_picking.geometry.poses import make_pose
from bin_picking.grasping.grasp import Grasp, GraspSet
from bin_picking.grasping.grippers import load_gripper
from bin_picking.lab.training import forests
from bin_picking.lab.training.forests import Attempts, Confusion
from bin_picking.perception.scene.example import example_scene
from bin_picking.perception.scene.scene import Status
from bin_picking.perception.views.occupancy import survey_of
from bin_picking.prediction.features.vector import FEATURE_SET, FEATURES
from bin_picking.prediction.forest import load_forest
from bin_picking.prediction.scorer import Scorer
from bin_picking.settings.cell import load_cell

GRIPPER = load_gripper("parallel")


def invented(count, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.random((count, len(FEATURES)), np.float32)
    features[:, FEATURES.index("occluded_cells")] = 0
    succeeded = features[:, 0] + rng.normal(0, 0.1, count) < 0.6
    return Attempts(features, succeeded, np.arange(count) // 7)


@pytest.fixture(scope="module")
def forest():
    return forests.fit(invented(150), GRIPPER, "harada")


@pytest.fixture
def path(forest, tmp_path):
    forest.save(tmp_path / "forest.npz")
    return tmp_path / "forest.npz"


def test_the_papers_configuration_predicts_as_scikit_learns_classifier(path):
    known, fresh = invented(150), invented(300, seed=1)
    theirs = RandomForestClassifier(200, max_depth=5, max_samples=105, random_state=0)
    theirs.fit(known.features[:, :25], known.succeeded)
    expected = theirs.predict_proba(fresh.features[:, :25])[:, 1]
    # Not to the last digit, since the two criteria round equally good splits differently.
    assert load_forest(path, GRIPPER).probabilities(fresh.features) == pytest.approx(
        expected, abs=0.03
    )


def test_alpha_is_taken_off_for_each_occluded_cell(forest):
    clear = invented(50, seed=2).features
    hidden = clear.copy()
    hidden[:, FEATURES.index("occluded_cells")] = 30
    forest = replace(forest, alpha=0.01)
    expected = np.maximum(forest.probabilities(clear) - 0.3, 0)
    assert forest.probabilities(hidden) == pytest.approx(expected, abs=1e-6)


def test_rates_agree_with_scikit_learn():
    predicted, succeeded = np.random.default_rng(0).random((2, 200)) < [[0.6], [0.8]]
    rates = Confusion.of(predicted, succeeded).rates()
    expected = precision_recall_fscore_support(succeeded, predicted, average="binary")[:3]
    assert (rates["precision"], rates["recall"], rates["f"]) == pytest.approx(expected)
    assert Confusion(40, 10, 1, 5).rates()["f"] == pytest.approx(0.88, abs=0.005)  # Table II.


def test_no_pile_is_on_both_sides():
    earlier, later = forests.hold_out(invented(100))
    assert (len(earlier), len(later)) == (77, 23)
    assert not set(earlier.piles) & set(later.piles)
    earlier, later = forests.hold_out(replace(invented(100), piles=np.zeros(100, int)))
    assert (len(earlier), len(later)) == (65, 25)


def rewrite(path, change):
    with np.load(path) as stored:
        arrays = dict(stored)
    about = json.loads(str(arrays.pop("about")))
    change(arrays, about)
    np.savez(path, about=json.dumps(about), **arrays)


def put(name, index, value):
    return lambda arrays, about: arrays[name].__setitem__(index, value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (put("left", 0, 0), "leads back"),
        (put("right", 0, -1), "leads back"),
        (put("right", 0, 10**8), "do not form trees"),
        (put("right", 0, 1), "do not form trees"),
        (put("roots", 3, -5), "do not form trees"),
        (put("feature", 0, 25), "feature that is not there"),
        (put("feature", 0, -1), "feature that is not there"),
        (put("threshold", 0, np.nan), "out of range"),
        (put("success", 5, np.nan), "out of range"),
        (put("success", 5, 1.5), "out of range"),
        (lambda arrays, _: arrays.pop("left"), "lacks 'left'"),
        (lambda arrays, _: arrays.update(left=arrays["left"][:-1]), "differ in length"),
        (lambda arrays, _: arrays.update(left=arrays["left"] * 1.0), "not a list of int32"),
        (lambda arrays, _: arrays.update(left=np.array([{}])), "not a sound forest"),
        (lambda _, about: about.update(version=3), "version 3"),
        (lambda _, about: about.update(features=["colour"]), "unknown features"),
        (lambda _, about: about.update(alpha=float("nan")), "alpha"),
        (lambda _, about: about.update(gripper=None), "not a sound forest"),
        (lambda _, about: about.pop("format"), "other kind of file"),
    ],
)
def test_an_unsound_file_is_refused(path, change, words):
    rewrite(path, change)
    with pytest.raises(InputError, match=words):
        load_forest(path, GRIPPER)


def test_damaged_bytes_are_refused_or_harmless(forest, path):
    whole, rng, rows = path.read_bytes(), np.random.default_rng(0), invented(5).features
    refused = 0
    for trial in range(300):
        damaged = bytearray(whole)
        damaged[rng.integers(-500, 200) if trial % 2 else rng.integers(len(whole))] ^= (
            1 << trial % 8
        )
        path.write_bytes(damaged[: rng.integers(len(whole))] if trial % 10 == 0 else damaged)
        try:
            assert np.array_equal(load_forest(path, GRIPPER).votes(rows), forest.votes(rows))
        except InputError:
            refused += 1
    assert refused > 150


def test_a_forest_serves_only_its_own_gripper(path):
    load_forest(path, GRIPPER.model_copy(update={"palm_height": 0.09}))
    with pytest.raises(InputError, match="finger_width is 0.012, not 0.02"):
        load_forest(path, load_gripper("parallel-85"))
    with pytest.raises(InputError, match="whose type is parallel, not vacuum;"):
        load_forest(path, load_gripper("vacuum"))


def predictor_with(path):
    recipe = (
        load_cell("scara")
        .recipe()
        .model_copy(update={"method": "graspability", "forest": path and str(path)})
    )
    return Scorer(recipe, GRIPPER)


def scored(predictor, count=3):
    scene = example_scene()
    grasps = [Grasp(make_pose((0, 0, 0.495)), 0.03, i, (0, 0), "test") for i in range(count)]
    return predictor.score(scene, survey_of(scene), GraspSet(7, Status.OK, tuple(grasps)))


def test_without_a_forest_the_features_are_filled_and_the_note_says_so():
    found = scored(predictor_with(None))
    assert "picks on geometry" in found.note and found.feature_set == FEATURE_SET
    assert [grasp.features[FEATURES.index("score")] for grasp in found.grasps] == [0, 1, 2]
    assert all(grasp.probability is None for grasp in found.grasps)


def test_a_new_file_is_taken_up_and_a_bad_one_is_not(forest, path):
    predictor = predictor_with(path)
    assert scored(predictor, count=0).grasps == ()
    before = scored(predictor).grasps[0].probability
    assert before > 0.5
    for spoil in (lambda: path.write_bytes(b"half a copy"), path.unlink):
        spoil()
        found = scored(predictor)
        assert found.grasps[0].probability == before
        assert "replacement was refused" in found.note and str(path) in predictor.problem
        with pytest.raises(InputError, match="forest.npz"):
            predictor_with(path)

    replace(forest, trees=forest.trees._replace(success=0 * forest.trees.success)).save(path)
    found = scored(predictor)
    assert found.grasps[0].probability == 0 and "refused" not in found.note


def test_predicting_does_not_import_scikit_learn(path):
    program = f"""
import sys
from bin_picking.grasping.grippers import load_gripper
from bin_picking.settings.cell import load_cell
from bin_picking.prediction.scorer import Scorer
recipe = load_cell("scara").recipe().model_copy(update={{"forest": {str(path)!r}}})
Scorer(recipe, load_gripper("parallel")).warm_up()
print(sorted({{"sklearn", "trimesh", "mujoco"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
