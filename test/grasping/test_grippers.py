import pytest

from bin_picking.errors import InputError
from bin_picking.grasping.grippers import load_gripper
from bin_picking.prediction.forest import hand_of

MINIMAL = """type: parallel
max_opening: 0.05
finger_width: 0.012
finger_thickness: 5e-3
finger_length: 0.08
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_documented_keys_suffice(tmp_path, encoding):
    path = tmp_path / "pince à deux doigts.yaml"
    path.write_text(MINIMAL, encoding, newline="\r\n")
    own, shipped = load_gripper(path), load_gripper("parallel")
    assert hand_of(own) == hand_of(shipped) and own.palm().size == pytest.approx(
        shipped.palm().size
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL.replace("0.05", "50"), "max_opening .*metres"),
        (MINIMAL.replace("0.05", "-0.05"), "max_opening should be greater than 0"),
        (MINIMAL.replace("0.05", ".nan"), "max_opening .*finite"),
        (MINIMAL.replace("0.05", "true"), "max_opening cannot be true"),
        (MINIMAL.replace("finger_width", "finger_widht"), "did you mean 'finger_width'"),
        (MINIMAL.replace("finger_length: 0.08", ""), "finger_length is missing"),
        (MINIMAL + "min_opening: 0.06", "no stroke"),
        (MINIMAL + "version: 2", "version"),
        (MINIMAL.replace("parallel", "claw"), "type must be one of parallel"),
        ("type: [", "not valid YAML"),
        ("", "key: value"),
    ],
)
def test_an_impossible_gripper_is_refused_in_one_line(tmp_path, text, message):
    (tmp_path / "hand.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        load_gripper(tmp_path / "hand.yaml")
    assert "hand.yaml" in str(error.value) and "\n" not in str(error.value)
