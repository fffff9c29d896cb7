"""Text, YAML and JSON as editors and other programs save them, within the limits."""

import json
from pathlib import Path
from typing import Any

from ruamel.yaml import Node

from bin_picking.errors import InputError
from bin_picking.io.limits import DEEPEST_NESTING, MOST_TEXT_BYTES
from bin_picking.io.yaml_syntax import check_extent, parse_yaml


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32."""
    return read_encoded_text(path, most_bytes)[0]


def read_encoded_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> tuple[str, str]:
    """The text, and its encoding."""
    try:
        with path.open("rb") as file:
            raw = bytearray()
            while len(raw) <= most_bytes and (block := file.read(2**16)):  # A pipe has no size.
                raw += block
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most_bytes:
        raise InputError(
            f"{path}: past the limit of {most_bytes >> 20} MiB of text; is it the right file?"
        )
    # JSON's rule serves any text that has a byte-order mark or begins in ASCII.
    encoding = json.detect_encoding(raw)
    try:
        return raw.decode(encoding).lstrip("\ufeff"), encoding
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def parse_document(text: str, path: Path) -> Any:
    """The values of a YAML or JSON text, or None if it has none."""
    if (values := _parse_json(text, path)) is not None:
        return values
    document = only_document(parse_yaml(text, path), path)
    return document and document[1]


def parse_documents(text: str, path: Path) -> list[Any]:
    """The same for a text that may hold several, as `ros2 topic echo` prints them."""
    if (values := _parse_json(text, path)) is not None:
        return [values]
    return [values for _, values in parse_yaml(text, path)]


def only_document(documents: list[tuple[Node, Any]], path: Path) -> tuple[Node, Any] | None:
    if len(documents) > 1:
        raise InputError(
            f"{path}, line {documents[1][0].start_mark.line + 1}: a second YAML document begins "
            "here; delete the `---` above it"
        )
    return documents[0] if documents else None


def _parse_json(text: str, path: Path) -> Any:
    """None for what is not plain JSON. That is YAML too, but this is a hundred times as fast."""
    try:
        values = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        return None
    level, count = [values], 0
    for depth in range(1, DEEPEST_NESTING + 2):
        groups = [one for one in level if isinstance(one, dict | list)]
        if not groups:
            break
        count += sum(map(len, groups))
        check_extent(str(path), count, depth)
        level = [x for one in groups for x in (one.values() if isinstance(one, dict) else one)]
    return values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated, and the YAML parser knows its line")
    return values
