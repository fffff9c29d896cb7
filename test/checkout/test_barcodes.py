import json

import cv2
import numpy as np
import pytest
import zxingcpp

from bin_picking.checkout.barcodes.product_codes import bars_of, is_valid, symbols_of
from bin_picking.checkout.barcodes.reading import read_labels
from bin_picking.cli.main import main
from bin_picking.sim.parts.labels import DOTS, draw_code, photograph, print_label

CODE, UPC = "4006381333931", "0036000291452"


def codes_in(picture):
    return [label.code for label in read_labels(picture)]


def small(code):
    """At two pixels a module."""
    return cv2.resize(
        print_label(code), None, fx=2 / DOTS, fy=2 / DOTS, interpolation=cv2.INTER_AREA
    )


def sheet_of(*codes):
    sheet = np.full((200, 320 * len(codes)), 240, np.uint8)
    for index, code in enumerate(codes):
        label = small(code)
        sheet[40:, 40 + 320 * index :][: label.shape[0], : label.shape[1]] = label
    return sheet


def test_bars_and_check_digits_agree_with_zxings_writer():
    rng = np.random.default_rng(0)
    for code in (draw_code(rng) for _ in range(60)):
        written = zxingcpp.create_barcode(code[:12], zxingcpp.BarcodeFormat.EAN13)
        row = np.array(written.to_image(add_quiet_zones=False))[0]
        assert written.text.zfill(13) == code and is_valid(code)
        assert ((row < 128) == bars_of(symbols_of(code))).all()


def test_the_real_photographs_are_read(shared_data, capsys):
    files = sorted((shared_data / "barcodes").glob("*.webp"))
    assert main(["barcode", *map(str, files), "--json"]) == 0
    answers = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    expected = [{"input": str(f), "codes": [f.with_suffix(".txt").read_text()]} for f in files]
    assert len(files) == 8 and answers == expected


@pytest.mark.parametrize(
    "spoiled",
    [
        {"blur": 0.9},
        {"pixels": 1.1},
        {"slant": 0.8},
        {"wrap": 1.8},
        {"shake": 2.0},
        {"light": 0.15, "shadow": 0.7, "noise": 4.0},
    ],
    ids=lambda spoiled: next(iter(spoiled)),
)
def test_a_poor_photograph_is_read(spoiled):
    rng = np.random.default_rng(1)
    code = draw_code(rng)
    assert codes_in(photograph(print_label(code), rng, **{"pixels": 2.0, **spoiled})) == [code]


def test_a_hopeless_photograph_gives_no_wrong_code():
    rng = np.random.default_rng(2)
    for blur in (1.3, 1.5, 1.7, 2.0):
        code = draw_code(rng)
        picture = photograph(print_label(code), rng, pixels=1.5, blur=blur, glare=1.0, noise=6.0)
        assert set(codes_in(picture)) <= {code}


def test_a_code_is_read_across_a_shadows_edge():
    sheet = sheet_of(CODE)
    sheet[:, 130:] //= 3
    assert codes_in(sheet) == [CODE]


def test_a_wrong_check_digit_is_not_put_right():
    assert codes_in(sheet_of(CODE[:-1] + "5")) == []


def test_a_partly_covered_code_is_not_guessed():
    sheet = sheet_of(CODE)
    sheet[:, 100:128] = 120
    assert codes_in(sheet) == []


def test_each_label_is_found_once_with_its_ends():
    labels = sorted(read_labels(sheet_of(CODE, UPC, CODE)), key=lambda label: label.first[0])
    assert [label.code for label in labels] == [CODE, UPC, CODE]
    ends = [(label.first[0], label.last[0]) for label in labels]
    assert np.allclose(ends, [(61.5 + 320 * i, 251.5 + 320 * i) for i in range(3)], atol=1.5)


@pytest.mark.parametrize("shape", [(1, 1), (3, 900), (900, 3), (13, 13), (240, 320)])
def test_noise_and_blanks_hold_no_code(shape):
    noise = np.random.default_rng(3).integers(0, 256, shape, np.uint8)
    assert codes_in(noise) == codes_in(np.zeros(shape, np.uint8)) == []


def test_deep_and_transparent_files_are_read_and_bad_ones_named(tmp_path, capsys):
    sheet = sheet_of(UPC)
    cv2.imwrite(str(tmp_path / "deep.png"), sheet.astype(np.uint16) * 4)
    cv2.imwrite(str(tmp_path / "clear.png"), np.dstack([0 * sheet] * 3 + [255 - sheet]))
    (tmp_path / "empty.png").touch()
    names = ["deep.png", "empty.png", "absent.png", "", "clear.png"]
    assert main(["barcode", *(str(tmp_path / name) for name in names), "--json"]) == 2
    out, err = capsys.readouterr()
    assert [json.loads(line)["codes"] for line in out.splitlines()] == [[UPC], [UPC]]
    assert len(err.splitlines()) == 3 and "absent.png" in err
