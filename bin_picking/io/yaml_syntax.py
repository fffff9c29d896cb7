"""YAML 1.2 through ruamel.yaml, within the limits, and with the line of each fault."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, AliasEvent, MappingNode, Node, ScalarNode, YAMLError
from ruamel.yaml.composer import Composer
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.representer import SafeRepresenter

from bin_picking.errors import InputError
from bin_picking.io.limits import DEEPEST_NESTING, LONGEST_VALUE, MOST_VALUES

_TAG = "tag:yaml.org,2002:"
_SWITCHES = {
    spelling: word in ("yes", "on")
    for word in ("yes", "on", "no", "off")
    for spelling in (word, word.title(), word.upper())
}
_WORD = re.compile(r"""#.*|"[^"]*"|'[^']*'|-(?!\S)|([^\s,\[\]{}]+)""")
_INDENTATION_OR_TAB = re.compile(r"((?<![^\r\n])[ \t]+(?=[^\s#]))|\t")
# The library lets the errors of int(), datetime() and the like through.
_ERRORS = (
    YAMLError,
    ValueError,
    LookupError,
    AttributeError,
    TypeError,
    OverflowError,
    AssertionError,
)


class OneLine(dict[str, Any]):
    """A mapping that is written on one line, although it holds lists."""


class _Switch(str):
    """An unquoted yes, no, on or off. It is text, which a setting may take for true or false."""


def with_booleans(values: Any) -> Any:
    """For values that go to ROS, to which an unquoted yes, no, on or off is true or false."""
    if isinstance(values, dict):
        return {key: with_booleans(value) for key, value in values.items()}
    if isinstance(values, list):
        return [with_booleans(value) for value in values]
    return _SWITCHES[values] if isinstance(values, _Switch) else values


def parse_yaml(text: str, path: Path) -> list[tuple[Node, Any]]:
    """Each document that is not empty: its tree, whose marks point into `text`, and its values."""
    _check_words(text, path)
    # YAML allows tabs everywhere but in indentation. The library does not.
    text = _INDENTATION_OR_TAB.sub(lambda found: found[1] or " ", text)
    yaml = YAML(typ="safe", pure=True)  # The parser in C is of YAML 1.1, and refuses `{a: b://c}`.
    yaml.Composer, yaml.Constructor = _Composer, _Constructor
    yaml.composer.path = path
    with _explained(text, path):
        trees = (tree for tree in yaml.compose_all(text) if tree.tag != f"{_TAG}null")
        return [(tree, yaml.constructor.construct_document(tree)) for tree in trees]


def dump_yaml(values: Any, one_line: bool = False) -> str:
    """In their own order, and so that a reader of YAML 1.1 gets the same values."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer = _Representer
    yaml.default_flow_style, yaml.width = one_line or None, 2**30
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(values, text)
    return text.getvalue()


def check_extent(place: str, count: int, depth: int) -> None:
    if depth > DEEPEST_NESTING:
        raise InputError(f"{place}: nested past the limit of {DEEPEST_NESTING} levels; flatten it")
    if count > MOST_VALUES:
        raise InputError(
            f"{place}: past the limit of {MOST_VALUES:,} values, with any aliases written out; "
            "keep only what is needed"
        )


def _check_length(place: str, value: str) -> None:
    if len(value) > LONGEST_VALUE:
        raise InputError(
            f"{place}: a value is past the limit of {LONGEST_VALUE:,} characters; if it is text, "
            "put it in quotes"
        )


def _check_words(text: str, path: Path) -> None:
    """The parser would take half a minute to come to the same limits."""
    for count, word in enumerate(found for found in _WORD.finditer(text) if found[1]):
        if count > MOST_VALUES or len(word[1]) > LONGEST_VALUE:
            line = text.count("\n", 0, word.start()) + 1
            _check_length(f"{path}, line {line}", word[1])
            check_extent(f"{path}, line {line}", count, 0)


@contextmanager
def _explained(text: str, path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _ERRORS as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        cure = "; indent with spaces, not tabs" if "'\\t'" in problem else ""
        if not cure and "\xa0" in text:
            cure = "; replace its no-break spaces, which come from web pages, by plain ones"
        raise InputError(f"{path}{place}: not valid YAML: {problem:.200}{cure}") from None


class _Composer(Composer):
    """Refuses a repeated key, and what would be too large with its aliases written out."""

    path: Path

    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self.warn_double_anchors = False
        self._count = self._depth = self._deepest = 0
        self._extents: dict[Node, tuple[int, int]] = {}  # The values and levels of each anchor.

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.parser.peek_event()
        place = f"{self.path}, line {event.start_mark.line + 1}"
        if isinstance(event, AliasEvent):
            node = super().compose_node(parent, index)
            if node not in self._extents:
                raise InputError(f"{place}: an alias holds itself; write it out")
            self._reach(place, *self._extents[node])
            return node
        count, deepest, self._deepest = self._count, self._deepest, self._depth
        if (value := getattr(event, "value", None)) is None:
            self._reach(place, 1, 1)
        else:
            _check_length(place, value if event.tag or not event.style else "")
            self._reach(place, 1 + len(value) // 64, 0)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if event.anchor:
            self._extents[node] = self._count - count, self._deepest - self._depth
        self._deepest = max(deepest, self._deepest)
        if isinstance(node, MappingNode):
            self._name_keys(node)
        return node

    def _reach(self, place: str, count: int, levels: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, self._depth + levels)
        check_extent(place, self._count, self._deepest)

    def _name_keys(self, mapping: MappingNode) -> None:
        """A key is a name, as it was typed, even if it looks like a number."""
        lines: dict[str, int] = {}
        for key, _ in mapping.value:
            line = key.start_mark.line + 1
            if not isinstance(key, ScalarNode):
                raise InputError(f"{self.path}, line {line}: a key must be a name")
            if key.value in lines:
                raise InputError(
                    f"{self.path}, line {line}: {key.value!r:.60} is given twice, first in line "
                    f"{lines[key.value]}; delete or rename one"
                )
            lines[key.value] = line
            if key.tag != f"{_TAG}merge":
                key.tag = f"{_TAG}str"


class _Constructor(SafeConstructor):
    def construct_text(self, node: ScalarNode) -> str:
        text = str(self.construct_scalar(node))
        return _Switch(text) if text in _SWITCHES and not node.style else text


class _Representer(SafeRepresenter):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent(self, data: Any) -> None:
        tree = self.represent_data(data)
        tree.flow_style = self.default_flow_style or False  # Even if it holds only scalars.
        self.serializer.serialize(tree)

    def represent_data(self, data: Any) -> Any:
        if isinstance(data, OneLine):
            return self.represent_mapping(f"{_TAG}map", data, flow_style=True)
        if isinstance(data, str):
            is_doubtful = data in _SWITCHES or ":" in data or not data.isprintable()
            is_quoted = is_doubtful and not isinstance(data, _Switch)
            return self.represent_scalar(f"{_TAG}str", str(data), '"' if is_quoted else None)
        node = super().represent_data(data)
        if isinstance(data, float) and "." not in node.value:
            node.value = node.value.replace("e", ".0e")
        return node


_Constructor.add_constructor(f"{_TAG}str", _Constructor.construct_text)
