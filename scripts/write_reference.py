#!/usr/bin/env python3
"""Write the pages of docs/reference that come from the source: the cell file and the codes."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from bin_picking import outcomes
from bin_picking.io.fields import PoseConfig
from bin_picking.io.schema import Settings
from bin_picking.settings.cell import CellConfig

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
MARK = "<!-- scripts/write_reference.py writes all that follows. -->\n"
CODES = {
    "A task ends with": outcomes.ENDINGS,
    "A pick ends with": outcomes.PICKS,
    "The planner refuses a grasp with": outcomes.REFUSALS,
    "A request is refused with": outcomes.REQUESTS,
    "A fault ends the task with": outcomes.FAULTS,
}


def pages() -> dict[Path, str]:
    """Each keeps its own introduction, down to the mark."""
    tables = {"cell-file.md": key_tables(CellConfig, ""), "codes.md": code_tables()}
    return {
        FOLDER / name: (FOLDER / name).read_text("utf-8").partition(MARK)[0] + MARK + "".join(lines)
        for name, lines in tables.items()
    }


def code_tables() -> Iterator[str]:
    for title, table in CODES.items():
        yield f"\n| {title} | Number | Meaning |\n|---|---|---|\n"
        for code, meaning in table.items():
            yield f"| `{code}` | {outcomes.NUMBERS[code]} | {meaning} |\n"


def key_tables(model: type[Settings], path: str) -> Iterator[str]:
    meanings, sections = _docstrings(model), []
    yield f"\n## {f'`{path}`' if path else 'The top level'}\n\n"
    yield "| Key | Default | Meaning |\n|---|---|---|\n"
    for key, field in model.model_fields.items():
        kind = field.annotation
        inner = [one for one in (kind, *get_args(kind)) if _is_section(one)]
        inner *= get_origin(kind) is not tuple
        if inner:
            name = f"{key}.NAME" if get_origin(kind) is dict else key
            sections.append((inner[0], f"{path}.{name}".lstrip(".")))
        elif key != "version":
            default = "required" if field.is_required() else _shown(field.default)
            others = [one for one in get_args(kind) if one != field.default]
            if get_origin(kind) is Literal:
                default += ", or " + ", ".join(map(_shown, others))
            yield f"| `{key}` | {default} | {meanings[key]} |\n"
    for section in sections:
        yield from key_tables(*section)


def _is_section(kind: Any) -> bool:
    is_class = inspect.isclass(kind) and not get_origin(kind)
    return is_class and issubclass(kind, Settings) and kind is not PoseConfig


def _shown(value: Any) -> str:
    if value in (None, "", (), {}, PoseConfig()):
        return ""
    text = value if isinstance(value, str) else json.dumps(value, default=str).strip('"')
    return f"`{text}`" if len(text) < 60 else ""


def _docstrings(model: type[Settings]) -> dict[str, str]:
    """The string that follows each field."""
    (tree,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(tree, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(text.value).split())
        for field, text in pairwise(tree.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
