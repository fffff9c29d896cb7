"""Filling the report's template. It escapes all text, and the page may load nothing."""

import base64
from datetime import datetime
from functools import partial
from pathlib import Path

import jinja2

from bin_picking.outcomes import Code
from bin_picking.pick_log import schema, statistics
from bin_picking.pick_log.reader import Scope
from bin_picking.pick_log.report import charts, timeline
from bin_picking.pick_log.report.figures import Figures
from bin_picking.pick_log.report.parts import part_view
from bin_picking.settings.cell import CellConfig

ADVICE = {
    Code.GRIP_EMPTY: "The hand came up with nothing. If the pictures show good grasps, check the "
    "camera's calibration and the part-present signal.",
    Code.DROPPED: "The part was lifted and then lost. Look for grasps far from its centre of mass, "
    "and try more force or a lower carry_acceleration.",
    Code.WRONG_GRIP: "The fingers' gap was not the part's width there. Look for two parts in one "
    "grasp, or for a wrong pose.",
    schema.UNKNOWN: "No outcome was written: the cell crashed or lost power in mid-pick, or "
    "the pick is still under way.",
}


def render_page(path: Path, scope: Scope, figures: Figures | None, cell: CellConfig | None) -> str:
    """`path` names the log, and `cell` leads to the recipes' grasp databases."""
    now = datetime.now().astimezone()
    zone = figures.zone if figures else now.tzinfo
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number="{:,.0f}".format,
        percent="{:.1%}".format,
        place="{:.2%}".format,
        duration=_duration,
        moment=lambda at: datetime.fromtimestamp(at, zone).strftime("%-d %b %Y, %H:%M"),
        data_url=_data_url,
        interval=statistics.interval,
        p_in_words=statistics.p_in_words,
        succeeded=schema.succeeded,
    )
    return environment.get_template("page.html").render(
        path=path,
        scope=scope,
        figures=figures,
        part_view=partial(part_view, cell),
        now=now.timestamp(),
        zone=zone,
        advice=ADVICE,
        charts=charts,
        timeline=timeline,
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def _data_url(picture: bytes) -> str:
    kind = "jpeg" if picture.startswith(b"\xff\xd8") else "png"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
