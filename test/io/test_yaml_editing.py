import copy
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import yaml

from bin_picking.errors import InputError
from bin_picking.io.documents import parse_document
from bin_picking.io.yaml_editing import editing
from bin_picking.io.yaml_syntax import OneLine, dump_yaml

TEXT = """\
# 1 Über
version:   1   # 2
board: { columns: 9,  square: 2.50e-2 }
empty: []  # 3
nothing:  # 4

samples:
    # 5
    - image: 'a #.png'  # 6
      xyz: [1, 2,  # 7
            3]
    - {image: b.png}

# 8
learned:
  grasps:
    a: {priority: 0.5}  # 9
    b:
      priority: 0.25
  time: noon  # 10
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_only_what_has_changed_is_touched(tmp_path, encoding, newline):
    (path := tmp_path / "a.yaml").write_text(TEXT, encoding, newline=newline)
    with editing(path) as values:
        values["empty"].append({"a": [1]})
        values["samples"].append(OneLine(image="c.png", xyz=(4, 5)))
        values["learned"]["grasps"]["a"] |= {"priority": 0.75, "attempts": 3}
        del values["learned"]["grasps"]["b"]
        values["last"] = "no"
    expected = (
        TEXT.replace("empty: []  # 3", "empty:  # 3\n- a: [1]")
        .replace("b.png}", "b.png}\n    - {image: c.png, xyz: [4, 5]}")
        .replace("0.5}  # 9\n    b:\n      priority: 0.25", "0.75, attempts: 3}  # 9")
    ) + 'last: "no"\n'
    assert path.read_bytes() == expected.replace("\n", newline).encode(encoding)
    assert list(tmp_path.iterdir()) == [path]


def _change(values, rng):
    fresh = [7, 1e-05, "on", "a: #b\n", None, [], {}, [1, [2]], {"k": {"m": 1}, "n": 2}]
    keys = list(values) if isinstance(values, dict) else list(range(len(values)))
    new, draw = copy.deepcopy(fresh[rng.integers(len(fresh))]), rng.random()
    key = keys[rng.integers(len(keys))] if keys else None
    if key is None or draw < 0.15:
        values.update({f"k{draw:.3}": new}) if isinstance(values, dict) else values.append(new)
    elif draw < 0.7 and isinstance(values[key], dict | list):
        _change(values[key], rng)
    elif draw < 0.85:
        values[key] = new
    else:
        del values[key]


@pytest.mark.parametrize("seed", range(40))
def test_any_change_is_written_and_no_comment_is_lost(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "a.yaml"
    path.write_text(TEXT, "utf-8")
    for _ in range(4):
        with editing(path) as values:
            _change(values, rng)
            _change(values, rng)
        text = path.read_text("utf-8")
        assert yaml.safe_load(text) == values
        assert sorted(map(int, re.findall(r"# (\d+)", text))) == list(range(1, 11))


def test_editors_at_the_same_time_lose_nothing(tmp_path):
    def add(number):
        with editing(tmp_path / "new" / "a.yaml", create=True) as values:
            values.setdefault("numbers", []).append(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(24)))
    numbers = yaml.safe_load((tmp_path / "new" / "a.yaml").read_text())["numbers"]
    assert sorted(numbers) == list(range(24))


def test_a_change_that_would_reach_an_alias_is_refused(tmp_path):
    (path := tmp_path / "a.yaml").write_text(text := "a: &x {k: 1}\nb: *x\n")
    with pytest.raises(InputError, match="aliases"), editing(path) as values:
        values["b"] = {"k": 2}
    assert path.read_text() == text


def test_what_is_written_means_the_same_in_both_versions_of_yaml(tmp_path):
    values = {"z": ["yes", "010", "08", "1e3", "12:30", "a://b", "é", 1e-05, 1e20, True], "on": {}}
    text = dump_yaml(values)
    assert yaml.safe_load(text) == values == parse_document(text, tmp_path)
    assert text.startswith("z:")
