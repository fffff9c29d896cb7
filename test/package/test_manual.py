"""The manual says what the code does: its tables, its links and its tutorial."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


def test_the_generated_pages_are_current():
    pages = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["pages"]()
    assert len(pages) == 2
    for page, text in pages.items():
        assert page.read_text("utf-8") == text, "run scripts/write_reference.py"


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_in(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_module_that_is_named_exists(page):
    names = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page.read_text("utf-8"))
    paths = [name for name in names if name.endswith((".py", "/")) and "bin_picking" not in name]
    places = (ROOT, ROOT / "bin_picking")
    assert not [
        one for one in paths if one != "view/" and not any((at / one).exists() for at in places)
    ]


def test_the_tutorials_commands_run(tmp_path):
    folder = shutil.copytree(ROOT / "docs" / "tutorial", tmp_path / "tutorial")
    shutil.copytree(ROOT / "config" / "parts", tmp_path / "parts")
    shutil.copy(ROOT / "config" / "cells" / "tending.yaml", folder)
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.S
    )
    printed = {}
    for line in "".join(blocks).splitlines():
        _, *words = shlex.split(line)
        command = [sys.executable, "-m", "bin_picking", *words]
        ended = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert ended.returncode == 0, f"{line}\n{ended.stdout}{ended.stderr}"
        printed[words[0]] = printed.get(words[0], "") + ended.stdout
    assert printed["demo"].count("Parts left: 0") == 2 and "8 found" in printed["locate"]
    assert "Errors: 0" in printed["doctor"] and "Endings: 1 empty" in printed["bench"]
    assert all((folder / f"{name}.png").exists() for name in ("grasps", "poses", "taught"))
    assert "2 were set" in printed["demo"] and "stable poses" in printed["teach"]
