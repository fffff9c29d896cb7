"""The report, as Chromium shows it."""

import json

import cv2
import numpy as np
import pytest
import trimesh
import yaml
from logged_picks import NOON, begin, pick, run_against

from bin_picking.cli.main import main
from bin_picking.io.resources import find_config
from bin_picking.pick_log.report.timeline import MOST_PERIODS, running_seconds, timeline_of
from bin_picking.pick_log.writer import PickLog

PICTURE = cv2.imencode(".png", np.full((30, 40, 3), 128, np.uint8))[1].tobytes()
MARKUP = '"><img src=x onerror=alert(1)></title><script>alert(1)</script>{{ 7 * 7 }}'


@pytest.fixture
def log(tmp_path):
    with PickLog(tmp_path / "picks.sqlite") as log:
        yield log


@pytest.fixture
def show(browser, log, tmp_path):
    """Open the log's report. It may load nothing but itself, and cause no error."""
    page, out, surprises = browser.new_page(offline=True), tmp_path / "report.html", []
    page.on("request", lambda sent: sent.url == out.as_uri() or surprises.append(sent.url))
    page.on("console", lambda message: surprises.append(message.text))

    def show(*options):
        assert main(["report", str(log.path), "--out", str(out), *options]) == 0
        page.goto(out.as_uri())
        return page

    yield show
    page.close()
    assert not surprises


def table(page, section):
    rows = page.locator(f"#{section} tr:has(td)").all_inner_texts()
    return [[cell.strip() for cell in row.split("\t") if cell.strip()] for row in rows]


def picture_widths(page, section):
    return page.eval_on_selector_all(f"#{section} img", "all => all.map(i => i.naturalWidth)")


def test_the_page_shows_what_the_log_holds(log, show, capsys):
    run_against(log, (234, 449), (298, 469), id="g1", probability=0.85, picture=PICTURE)
    pick(log, "arm_off_path", at=NOON + 86400, message="The arm is 9 mm off its path.")
    page = show("--json")

    # A pick every five seconds, and 532 of 919 placed a part.
    assert json.loads(capsys.readouterr().out)["picks_an_hour"] == pytest.approx(720 * 532 / 919)
    assert page.locator("#summary dt + dd").all_inner_texts() == ["58.0%", "417", "532", "386"]
    assert table(page, "cycle") == [["find", *["1.00 s"] * 3], ["pick", *["4.00 s"] * 3]]
    assert table(page, "failures") == [
        ["grip_empty", "386", "42.0%", "a failed grasp"],
        ["arm_off_path", "1", "0.1%", "cut short"],
    ]
    assert "9 mm off its path" in page.inner_text("#failures")
    assert picture_widths(page, "failures") == [40] * 12
    assert [row[:3] for row in table(page, "grasps")] == [
        ["g1", "215", "234 of 449"],
        ["g1", "171", "298 of 469"],
    ]
    assert table(page, "forest") == [["85.0%", "532 of 918", "58.0%", "54.8% to 61.1%"]]
    assert f"{(532 * 0.15**2 + 386 * 0.85**2) / 918:.3f}" in page.inner_text("#forest")
    assert table(page, "runs") == [
        ["bolts", "234 of 449", "52.1%", "47.5% to 56.7%"],
        ["learned", "298 of 469", "63.5%", "59.2% to 67.9%"],
    ]
    assert page.inner_text(".verdict") == "learned succeeds more often, by 11.4 points."

    plot, dot = (page.locator(f"#forest {what}").bounding_box() for what in ("svg", "circle"))
    across = (dot["x"] + dot["width"] / 2 - plot["x"]) / plot["width"]
    up = 1 - (dot["y"] + dot["height"] / 2 - plot["y"]) / plot["height"]
    assert (across, up) == pytest.approx((0.85, 532 / 918), abs=0.005)
    assert page.locator("#success circle").count() == 39  # 77 minutes, by twos.
    assert page.locator("#throughput .guide").count() == 1  # The night.
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_users_text_stays_text(log, show):
    names = {"recipe": MARKUP, "against": MARKUP + "b", "id": MARKUP, "message": MARKUP}
    pick(log, seconds={MARKUP: 1.0}, **names)
    pick(log, MARKUP, picture=PICTURE, **names)
    pick(log, "dropped", policy=MARKUP + "b", **names)
    page = show("--recipe", MARKUP)
    assert page.title() == f"Pick report: {MARKUP}"
    for section in ("success", "cycle", "failures", "grasps", "runs"):
        assert MARKUP in page.inner_text(f"#{section}")
    assert page.locator("script, [onerror]").count() == 0
    assert page.get_attribute("figure", "title") == MARKUP
    assert "Too few picks" in page.inner_text(".warning")


def test_a_log_with_next_to_nothing_in_it(log, show):
    assert "No attempts yet" in show().inner_text("main")
    begin(log)
    page = show()
    assert page.locator("#summary dt + dd").all_inner_texts() == ["–", "–", "0", "0"]
    assert table(page, "failures") == [["unknown", "1", "100.0%", "cut short"]]
    assert "No attempts in this range" in show("--until", "2000-01-01").inner_text("main")


def test_the_cell_file_leads_to_the_grasps_on_the_part(log, show, tmp_path):
    box = trimesh.creation.box((0.04, 0.03, 0.02))
    box.export(tmp_path / "box.stl")
    lower, upper = box.bounds.tolist()
    grasp = {"id": "top", "priority": 0.9, "position": [0, 0, 0.01], "approach": [0, 0, -1]}
    database = {
        "version": 1,
        "mesh": {"area": float(box.area), "centre": [0, 0, 0], "lower": lower, "upper": upper},
        "hand": {"type": "vacuum", "pad_diameter": 0.01, "stem_length": 0.1},
        "grasps": [grasp],
        "learned": {"revision": 1, "grasps": {"top": {"priority": 0.2}}},
    }
    cad = {"mesh": "box.stl", "scale": 1, "grasps": "grasps.yaml"}
    cell = yaml.safe_load(find_config("cells", "scara").read_text())
    learned = cell["recipes"]["default"] | {"gripper": "cup.yaml", "cad": cad}
    cell["recipes"] = {
        "first": learned | {"selection": {"priorities": "first"}},
        "learned": learned,
        "lost": learned | {"cad": cad | {"grasps": "absent.yaml"}},
    }
    for name, content in (("grasps", database), ("cell", cell), ("cup", database["hand"])):
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(content))
    for recipe in cell["recipes"]:
        pick(log, recipe=recipe, id="top")
    page = show("--cell", str(tmp_path / "cell.yaml"))
    assert [row[:2] for row in table(page, "grasps")][:2] == [["top", "0.90"], ["top", "0.20"]]
    assert len(widths := picture_widths(page, "grasps")) == 2 and all(widths)
    first, second = (image.get_attribute("src") for image in page.locator("#grasps img").all())
    assert first != second and "absent.yaml: no such file" in page.inner_text("#grasps")


def test_breaks_and_overlaps_are_not_time_at_work():
    began = np.array([0.0, 5, 10, 1000, 1005])
    assert running_seconds(began, began + 3).tolist() == [5] * 5
    assert running_seconds(np.array([0.0, 1, 2]), np.array([4.0, 3, 6])).sum() == 6


@pytest.mark.parametrize("seed", range(8))
def test_every_attempt_falls_in_its_period_whatever_the_clock_did(seed):
    rng = np.random.default_rng(seed)
    began = NOON + np.cumsum(rng.lognormal(1, seed / 2, 2000)).clip(max=1e8)
    began[rng.integers(2000)] = 30  # A computer that started without its clock.
    succeeded = rng.choice([0, 1, np.nan], 2000)
    timeline = timeline_of(began, began + 1, succeeded, utc_offset=19_800)
    assert 1 < len(timeline.periods) <= MOST_PERIODS + 1
    assert sum(period.counts.attempts for period in timeline.periods) == (succeeded >= 0).sum()
    for period in timeline.periods:
        inside = succeeded[(period.start <= began) & (began < period.start + timeline.length)]
        assert period.counts == ((inside == 1).sum(), (inside >= 0).sum())
        assert (period.start + 19_800) % min(timeline.length, 86400) == 0
