"""Changing a YAML file that a person also edits. Only the text of what has changed is touched."""

import copy
import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import MappingNode, Node, ScalarNode

from bin_picking.errors import InputError
from bin_picking.io.documents import only_document, read_encoded_text
from bin_picking.io.whole_files import write_whole
from bin_picking.io.yaml_syntax import dump_yaml, parse_yaml

_LINE_END = re.compile(r"\r\n|\r|\n")
_COMMENT_LINES = re.compile(r"(\s+#[^\r\n]*)+")
_COMMENT = re.compile(r"""(?<!\w)(?:"(?:\\.|[^"\\])*"|'[^']*')|(?<!\S)(#[^\r\n]*)""")


@contextmanager
def editing(path: Path, create: bool = False) -> Iterator[dict[str, Any]]:
    """The file's values, to change in place. If the block ends well, the file is replaced whole.

    Comments, layout, line ends and the encoding stay. Others who edit the file wait meanwhile, so
    what is to be written must be worked out from these values, inside the block.
    """
    with _locked(path, create):
        text, encoding = read_encoded_text(path)
        tree, old = only_document(parse_yaml(text, path), path) or (None, {})
        if not isinstance(old, dict):
            raise InputError(f"{path}: expected lines of the form `key: value`")
        new = copy.deepcopy(old)
        yield new
        if new == old:
            return
        edited = _Editor(text).edit(tree, old, new)
        try:
            is_sound = [values for _, values in parse_yaml(edited, path)] == [_as_read(new)]
        except InputError:
            is_sound = False
        if not is_sound:
            raise InputError(f"{path} cannot be updated as it is laid out; write out its aliases")
        write_whole(path, edited.encode(encoding))


@contextmanager
def _locked(path: Path, create: bool) -> Iterator[None]:
    while True:
        try:
            if create:
                path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("a+b" if create else "r+b")
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None
        with file:
            fcntl.flock(file, fcntl.LOCK_EX)
            # Whoever held the lock may have put a new file in the place of this one.
            if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                yield
                return


def _as_read(values: Any) -> Any:
    if isinstance(values, dict):
        return {key: _as_read(value) for key, value in values.items()}
    return [*map(_as_read, values)] if isinstance(values, list | tuple) else values


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


class _Editor:
    """ruamel.yaml's own round trip lays the whole file out anew, and moves or drops comments."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._newline = found[0] if (found := _LINE_END.search(text)) else "\n"

    def edit(self, tree: Node | None, old: Any, new: Any) -> str:
        text = self._text
        if tree is None:
            gap = self._newline if text else ""
            return text + gap + dump_yaml(new).replace("\n", self._newline)
        pieces, at = [], 0
        for splice in sorted(self._changes(tree, old, new), key=lambda one: one[:2]):
            pieces += [text[at : splice.start], splice.text]
            at = splice.end
        return "".join(pieces) + text[at:]

    def _changes(
        self, node: Node, old: Any, new: Any, key: Node | None = None
    ) -> Iterator[_Splice]:
        """`key` is that of `node`, if it has one in a block mapping."""
        if _as_read(new) == old:
            return
        if isinstance(old, dict) and isinstance(new, dict) and _can_keep(node, old, new):
            for name, value in node.value:
                if name.value in new:
                    parent = None if _is_flow(node) else name
                    yield from self._changes(value, old[name.value], new[name.value], parent)
                else:
                    yield self._removal(name, value)
            yield from self._addition(node, {k: v for k, v in new.items() if k not in old})
        elif isinstance(old, list) and isinstance(new, list | tuple) and 0 < len(old) <= len(new):
            for item, before, after in zip(node.value, old, new, strict=False):
                yield from self._changes(item, before, after)
            yield from self._addition(node, list(new[len(old) :]))
        else:
            yield from self._replacement(node, new, key)

    def _addition(self, node: Node, entries: dict[str, Any] | list[Any]) -> Iterator[_Splice]:
        if not entries:
            return
        if _is_flow(node):
            at = self._last_end(node)
            yield _Splice(at, at, f", {dump_yaml(entries, one_line=True).strip()[1:-1]}")
        else:
            at = self._line_end(self._end(node))
            if isinstance(node, MappingNode) and not self._column(node):
                # A new section goes below the comments that close the last one.
                at = found.end() if (found := _COMMENT_LINES.match(self._text, at)) else at
            yield _Splice(at, at, self._block(entries, self._column(node)))

    def _removal(self, key: Node, value: Node) -> _Splice:
        """Of an entry's lines, but for their comments."""
        start, end = key.start_mark.index, self._line_end(self._end(value, key))
        indent = self._newline + " " * key.start_mark.column
        if (comments := self._comments(start, end)) or not self._text.endswith(indent, 0, start):
            return _Splice(start, end, indent.join(comments))
        return _Splice(start - len(indent), end, "")

    def _replacement(self, node: Node, new: Any, key: Node | None) -> Iterator[_Splice]:
        start, end = node.start_mark.index, self._end(node, key)
        text = dump_yaml({"_": new}, one_line=True).strip().removeprefix("{_: ")[:-1]
        if key is not None and not (isinstance(node, ScalarNode) and start < end):
            start = key.end_mark.index
            text = f": {text}"
            if new and isinstance(new, dict | list | tuple):
                column = key.start_mark.column + 2 * isinstance(new, dict)
                text, at = ":", self._line_end(end)
                yield _Splice(at, at, self._block(new, column))
        if comments := self._comments(start, end):
            at = self._line_start(start)
            yield _Splice(at, at, "".join(comment + self._newline for comment in comments))
        yield _Splice(start, end, text)

    def _block(self, entries: Any, column: int) -> str:
        """Lines to put at the end of another."""
        lines = dump_yaml(entries).splitlines()
        return "".join(f"{self._newline}{' ' * column}{line}" for line in lines)

    def _column(self, node: Node) -> int:
        """Of a block's keys or dashes. The node's own mark may be that of an anchor."""
        if isinstance(node, MappingNode):
            return int(node.value[0][0].start_mark.column)
        dash = self._text.rindex("-", 0, node.value[0].start_mark.index)
        return dash - self._line_start(dash)

    def _end(self, node: Node, key: Node | None = None) -> int:
        """Where its last value ends. The mark of a block or a blank lies past what follows."""
        if not (isinstance(node, ScalarNode) or _is_flow(node)):
            return self._last_end(node)
        if key is not None and node.start_mark.index == node.end_mark.index:
            return self._text.index(":", key.end_mark.index) + 1
        end = int(node.end_mark.index)
        while self._text[end - 1].isspace():  # A block of text takes in its line end.
            end -= 1
        return end

    def _last_end(self, node: Node) -> int:
        if isinstance(node, MappingNode):
            return self._end(*reversed(node.value[-1]))
        return self._end(node.value[-1])

    def _comments(self, start: int, end: int) -> list[str]:
        return [found[1] for found in _COMMENT.finditer(self._text, start, end) if found[1]]

    def _line_start(self, at: int) -> int:
        return max(self._text.rfind(end, 0, at) for end in "\r\n") + 1

    def _line_end(self, at: int) -> int:
        found = _LINE_END.search(self._text, at)
        return found.start() if found else len(self._text)


def _can_keep(node: Node, old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether a mapping can be changed key by key."""
    kept = [name in new for name in old]
    return any(kept) and (all(kept) or not _is_flow(node))


def _is_flow(node: Node) -> bool:
    return bool(getattr(node, "flow_style", False))
