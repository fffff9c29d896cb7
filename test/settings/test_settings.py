"""Configuration as people type it and editors save it."""

import codecs
import json

import numpy as np
import pytest
import yaml

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.io.documents import parse_document
from bin_picking.io.files.cameras import read_camera
from bin_picking.io.resources import config_dir, find_config
from bin_picking.settings.cell import load_cell

CELL = "# Cellule n° 2\n" + find_config("cells", "scara").read_text()
GRIPPER = "type: parallel\nmax_opening: 0.05\nfinger_width: 0.012\nfinger_thickness: 0.005\n"
GRIPPER += "finger_length: 0.08\n"
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian UTF-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked UTF-16": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "exponents": lambda text: text.replace("0.005", "5e-3").replace("0.95", "95E-2").encode(),
    "JSON": lambda text: json.dumps(yaml.safe_load(text), indent="\t").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_means_the_same_however_it_is_saved(tmp_path, way):
    matrix = (
        "# Caméra\ncamera_matrix:\n  data: [10, 0, 3.5, 0, 11, 2.5, 0, 0, 1]\nD: [0.005, 0, 0, 0]"
    )
    for read, text in (
        (load_cell, CELL),
        (load_gripper, GRIPPER),
        (lambda path: read_camera(path, 8, 6), matrix),
    ):
        (tmp_path / "plain.yaml").write_text(text, "utf-8")
        (tmp_path / "saved.yaml").write_bytes(SAVED[way](text))
        assert read(tmp_path / "saved.yaml") == read(tmp_path / "plain.yaml")


def test_paths_may_have_accents_and_spaces(tmp_path):
    folder = tmp_path / "Zelle für Gußteile" / "pinces à doigts"
    folder.mkdir(parents=True)
    (folder / "n° 1.yaml").write_text(GRIPPER)
    cell = folder.parent / "セル 1.yaml"
    cell.write_text(CELL.replace("parallel", "pinces à doigts/n° 1.yaml"), "utf-16")
    assert load_gripper(load_cell(cell).recipe().gripper).finger_length == 0.08


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        ("recipes:", "recipies:", "unknown key 'recipies'; did you mean 'recipes'"),
        ("    size: [0.20", "    SIZE: [0.20", "bins.main: .* did you mean 'size'"),
        ("[0.20, 0.14, 0.07]", "[200, 140, 70]", "bins.main.size.0 .* not 200 .units are metres"),
        ("[0.42, 0.0, 0.95]", "[-420, 0.0, 0.95]", "not -420 .units are metres"),
        ("[3.14159265, 0.0, 0.0]}\n\nbins", "[180, 0, 0]}\n\nbins", "not 180 .* radians"),
        ("speed: 1.0", "speed: 0,5", "write decimals with a point"),
        ("0.14, 0.07]", "0.14, 70 mm]", "the number alone, in metres"),
        ("bin: main", "bin: main\n    part: 4711", "put it in quotes"),
        ("version: 1", "version: '1'", "without quotes"),
        ("version: 1", "version:\xa01", "no-break spaces"),
        ("  speed", "\tspeed", "line 8: .* spaces, not tabs"),
        ("speed: 1.0", "speed: !!bool perhaps", "not valid YAML"),
        ("speed: 1.0", "speed: !!python/name:os.getcwd", "not valid YAML"),
        ("gripper: parallel", "gripper: ~nobody-at-all/hand.yaml", "write the whole path"),
    ],
)
def test_a_slip_is_named_with_its_cure(tmp_path, right, typed, message):
    (tmp_path / "cell.yaml").write_text(CELL.replace(right, typed), "utf-8")
    with pytest.raises(InputError, match=message):
        load_cell(tmp_path / "cell.yaml")


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (tmp_path / "cell.yaml").write_text("\n" + CELL, "cp1252")
    with pytest.raises(InputError, match="line 2: not UTF-8 text; save it as UTF-8"):
        load_cell(tmp_path / "cell.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CELL.replace("  speed", "  speed: 0.1\n  speed"), "line 9: 'speed' .* first in line 8"),
        ("fixtures:\n  post: {}\n  'post': {}", "line 3: 'post' is given twice"),
        ('{\n\t"arm": 1,\n\t"arm": 2\n}', "line 3: 'arm' is given twice"),
        ("---\nversion: 1\n---\nfixtures: {}", "line 4: a second YAML document"),
    ],
    ids=["key", "quoted key", "key in JSON", "document"],
)
def test_nothing_in_a_file_is_dropped(tmp_path, text, message):
    (tmp_path / "cell.yaml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        load_cell(tmp_path / "cell.yaml")


def test_values_are_those_of_yaml_1_2_and_keys_are_names(tmp_path):
    text = "---\n010:\t010\t# Ten.\n\t\nb: {c: package://d/e, f: 1e-3, g: no, h: 1:30}\n---\n"
    assert parse_document(text, tmp_path) == {
        "010": 10,
        "b": {"c": "package://d/e", "f": 0.001, "g": "no", "h": "1:30"},
    }


def test_yes_and_off_still_switch_and_are_no_numbers(tmp_path):
    arm = "continuous: yes\n  xacro_args: {a: on, b: No, c: 'on'}"
    text = CELL.replace("continuous: true", arm).replace("drags: true", "drags: off")
    (path := tmp_path / "cell.yaml").write_text(text, "utf-8")
    cell = load_cell(path)
    assert cell.arm.continuous is True and cell.recipe().drags is False
    assert cell.arm.xacro_args == {"a": True, "b": False, "c": "on"}
    path.write_text(CELL.replace("speed: 1.0", "speed: on"), "utf-8")
    with pytest.raises(InputError, match="speed"):
        load_cell(path)


def test_every_relative_path_starts_at_its_file(tmp_path):
    (tmp_path / "lens").write_text("frame: own_frame")
    values = yaml.safe_load(CELL) | {"log": "logs/picks", "recording": {"folder": "bags"}}
    values["arm"] |= {"model": "arm", "srdf": "groups"}
    values["camera"]["preset"] = "lens"
    recipe = {"gripper": "hand", "forest": "trees", "cad": {"mesh": "part", "grasps": "grasps"}}
    next(iter(values["recipes"].values())).update(recipe)
    (tmp_path / "cell.yaml").write_text(json.dumps(values))
    cell = load_cell(tmp_path / "cell.yaml")
    recipe = cell.recipe()
    paths = [cell.log, cell.recording.folder, cell.arm.model, cell.arm.srdf, cell.camera.preset]
    paths += [recipe.gripper, recipe.forest, recipe.cad.mesh, recipe.cad.grasps]
    names = "logs/picks bags arm groups lens hand trees part grasps"
    assert paths == [str(tmp_path / name) for name in names.split()]


@pytest.mark.parametrize(
    "path", sorted(config_dir().glob("grippers/*")), ids=lambda path: path.stem
)
def test_any_one_size_of_a_gripper_in_millimetres_is_caught(tmp_path, path):
    values = load_gripper(path).model_dump()
    sizes = [key for key, value in values.items() if isinstance(value, float) and 0 < value < 0.3]
    assert len(sizes) >= 3
    for key in sizes:
        (tmp_path / "hand.yaml").write_text(json.dumps(values | {key: values[key] * 1000}))
        with pytest.raises(InputError, match="metres|no stroke"):
            load_gripper(tmp_path / "hand.yaml")


def test_doubtful_intrinsics_get_a_warning(tmp_path, caplog):
    (tmp_path / "camera").write_text("20 0 7.5\n0 22 5.5\n0 0 1")
    read_camera(tmp_path / "camera", 8, 6)
    assert "give the intrinsics for this resolution" in caplog.text


@pytest.mark.parametrize("seed", range(20))
def test_documents_within_the_limits_come_back_with_their_aliases(tmp_path, caplog, seed):
    rng, made = np.random.default_rng(seed), [1, 0.25, "é: #", None, True, "1.5"]
    for _ in range(12):  # Each part is built from earlier ones, which YAML writes as aliases.
        parts = [made[at] for at in rng.integers(len(made), size=rng.integers(4))]
        made.append(parts if rng.random() < 0.5 else dict(zip("abc", parts, strict=False)))
    text = yaml.safe_dump(made, default_flow_style=[True, False, None][seed % 3])
    assert parse_document(text, tmp_path) == made and caplog.text == ""


@pytest.mark.parametrize("start", ["", "# Not JSON.\n"])
def test_the_limit_of_nesting_is_exact(tmp_path, start):
    assert parse_document(start + "[" * 32 + "]" * 32, tmp_path)
    with pytest.raises(InputError, match="32 levels"):
        parse_document(start + "[" * 33 + "]" * 33, tmp_path)
