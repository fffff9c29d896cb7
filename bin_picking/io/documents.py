"""Text, YAML and JSON as editors and other programs save them, within the limits."""

import codecs
import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from bin_picking.errors import InputError
from bin_picking.io.limits import DEEPEST_NESTING, LONGEST_VALUE, MOST_TEXT_BYTES, MOST_VALUES

_log = logging.getLogger(__name__)

# PyYAML lets the errors of int(), datetime() and the like through.
_YAML_ERRORS = (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError, OverflowError)


def read_text(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32."""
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
    try:
        # JSON's rule serves any text that has a byte-order mark or begins in ASCII.
        return raw.decode(json.detect_encoding(raw)).lstrip(codecs.BOM_UTF8.decode())
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def parse_document(text: str, path: Path) -> Any:
    """The first document of a YAML or JSON text. `ros2 topic echo` prints several."""
    try:
        values = json.loads(text)  # Tried first, because YAML refuses JSON indented with tabs.
    except (ValueError, RecursionError):
        return _parse_yaml(text, path)
    level, count = [values], 0
    for depth in range(1, DEEPEST_NESTING + 2):
        groups = [one for one in level if isinstance(one, dict | list)]
        if not groups:
            break
        count += sum(map(len, groups))
        _check_extent(str(path), count, depth)
        level = [x for one in groups for x in (one.values() if isinstance(one, dict) else one)]
    return values


def _parse_yaml(text: str, path: Path) -> Any:
    # libyaml is ten times as fast. Python's parser takes a little more, and explains itself better.
    for loader in (getattr(yaml, "CSafeLoader", yaml.SafeLoader), yaml.SafeLoader):
        try:
            repeats = _survey(text, loader, path)
            values = next((part for part in yaml.load_all(text, loader) if part is not None), None)
        except InputError:
            raise
        except _YAML_ERRORS as error:
            failure = error
            continue
        for repeat in repeats[:5]:
            _log.warning("%s is given twice, and the last one counts; delete the other", repeat)
        return values
    mark = getattr(failure, "problem_mark", None)
    place = f", line {mark.line + 1}" if mark else ""
    problem = getattr(failure, "problem", None) or str(failure).partition("\n")[0]
    cure = "; indent with spaces, not tabs" if "'\\t'" in problem else ""
    if not cure and "\xa0" in text:
        cure = "; replace its no-break spaces, which come with text from web pages, by plain ones"
    raise InputError(f"{path}{place}: not valid YAML: {problem:.200}{cure}")


@dataclass
class _Group:
    """A list or mapping whose end has not come yet."""

    anchor: str | None
    count_before: int
    keys: set[str] | None  # None for a list.
    children: int = 0
    levels: int = 1


def _survey(text: str, loader: Any, path: Path) -> list[str]:
    """Refuse what would be too large with its aliases written out. Gives the repeated keys."""
    count, repeats = 0, []
    groups: list[_Group] = []
    anchors: dict[str | None, tuple[int, int]] = {}  # The values and levels that each stands for.
    for event in yaml.parse(text, loader):
        levels = 0
        if isinstance(event, yaml.ScalarEvent):
            if len(event.value) > LONGEST_VALUE and (event.tag or not event.style):
                raise InputError(
                    f"{_place(path, event)}: a value is past the limit of {LONGEST_VALUE:,} "
                    "characters; if it is text, put it in quotes"
                )
            anchors[event.anchor] = (1 + len(event.value) // 64, 0)
            count += anchors[event.anchor][0]
            if groups and (keys := groups[-1].keys) is not None and groups[-1].children % 2 == 0:
                if event.value in keys and event.value != "<<":
                    repeats.append(f"{_place(path, event)}: {event.value!r:.60}")
                keys.add(event.value)
        elif isinstance(event, yaml.AliasEvent):
            if any(group.anchor == event.anchor for group in groups):
                raise InputError(f"{_place(path, event)}: an alias holds itself; write it out")
            size, levels = anchors.get(event.anchor, (1, 0))
            count += size
        elif isinstance(event, yaml.CollectionStartEvent):
            is_mapping = isinstance(event, yaml.MappingStartEvent)
            groups.append(_Group(event.anchor, count, set() if is_mapping else None, children=-1))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            group = groups.pop()
            if not groups:
                break
            levels = group.levels
            anchors[group.anchor] = (count - group.count_before, levels)
        if groups:
            groups[-1].children += 1
            groups[-1].levels = max(groups[-1].levels, levels + 1)
        if count > MOST_VALUES or len(groups) + levels > DEEPEST_NESTING:
            _check_extent(_place(path, event), count, len(groups) + levels)
    return repeats


def _place(path: Path, event: Any) -> str:
    return f"{path}, line {event.start_mark.line + 1}"


def _check_extent(place: str, count: int, depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise InputError(f"{place}: nested past the limit of {DEEPEST_NESTING} levels; flatten it")
    if count > MOST_VALUES:
        raise InputError(
            f"{place}: past the limit of {MOST_VALUES:,} values, with any aliases written out; "
            "keep only what is needed"
        )
