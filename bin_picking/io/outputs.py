"""The guard that a command passes before it works: an output replaces only its own kind of file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bin_picking.errors import InputError
from bin_picking.io.arrays import open_archive

# A drawing carries this as a comment. Nothing else would tell it from somebody's photograph.
DRAWN_BY = b"Drawn by bin_picking"

_HEAD = 2**16


@dataclass(frozen=True)
class Kind:
    """`mark` is a regular expression that the beginning of every such file matches."""

    name: str
    suffixes: tuple[str, ...]
    mark: bytes


PICTURE = Kind("drawing", (".png", ".jpg", ".jpeg"), rb"\A(\x89PNG|\xff\xd8).{,64}" + DRAWN_BY)
ANIMATION = Kind("animation", (".gif",), rb"\AGIF8")
BOARD = Kind("calibration board", (".svg",), rb'\A<svg [^>]*>\n<rect [^>]*>\n<path d="M\d+ \d+h1v1')
DATABASE = Kind("grasp database", (".yaml", ".yml"), rb"\A(?=.*?^grasps:)(?=.*?^mesh:)")
EXPECTATION = Kind("expectation", (), rb'"format":\s*"bin_picking replay"')
EXPORT = Kind("export of a pick log", (".csv",), rb"\A(\xef\xbb\xbf)?id,began,ended,success,")
FOREST = Kind("forest", (".npz",), rb'\A\{"format": "bin_picking forest"')
JUNIT = Kind("JUnit report", (), rb"\A[^<]{,8}(<\?xml[^>]*>\s*)?<testsuites?\b")
NETWORK = Kind("network", (".npz",), rb'\A\{"format": "bin_picking \w+ network"')
REPORT = Kind("pick report", (".html", ".htm"), rb"<title>Pick report")
SUMMARY = Kind("summary of a run", (".json",), rb'\A\{\s*"version": \d+,\s*"simulated": true')


def check_output(path: str | Path, kind: Kind, inputs: Iterable[str | Path | None] = ()) -> Path:
    """Refuse a `path` that holds another kind of file, or is one of the `inputs`, or lies in one.

    Gives the path to write, with `~` expanded.
    """
    try:
        path = Path(path).expanduser()
        check_apart(path, inputs)
        if kind.suffixes and path.suffix.lower() not in kind.suffixes:
            endings = " or ".join(kind.suffixes)
            raise InputError(f"{path}: the name of the {kind.name} must end in {endings}")
        if path.is_dir():
            raise InputError(f"{path} cannot be written: it is a folder")
        head = _head(path) if path.is_file() else b""
    except (OSError, RuntimeError) as error:  # The latter is an unknown ~user, or a loop of links.
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be written: {reason}") from None
    if head and not re.search(kind.mark, head, re.DOTALL | re.MULTILINE):
        raise InputError(
            f"{path} is no {kind.name} of bin-picking's, and this would overwrite it; "
            "choose another name, or delete the file"
        )
    return path


def check_apart(path: Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse a file or folder that is one of the `inputs` under any name, or lies in one."""
    for source in (Path(name).expanduser() for name in inputs if name):
        if path.resolve() == source.resolve() or (
            path.exists() and source.exists() and path.samefile(source)
        ):
            raise InputError(
                f"{path} is an input, and this would overwrite it; choose another name"
            )
        if source.is_dir() and path.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{path} would alter the input {source}; choose a place outside it")


def check_run_folder(folder: Path, inputs: Iterable[str | Path | None] = ()) -> Path:
    """The same for the folder of a simulated run. Gives its whole path."""
    inputs = list(inputs)
    summary = check_output(folder / "summary.json", SUMMARY, inputs)
    check_output(folder / "animation.gif", ANIMATION, inputs)
    folder = summary.parent.resolve()
    for name in ("cell.yaml", "part.stl"):
        check_apart(folder / "logs" / name, inputs)
    return folder


def _head(path: Path) -> bytes:
    """Of an archive of arrays, that is what it says about itself."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
        if not head.startswith(b"PK"):
            return head
        try:
            with open_archive(file) as archive:
                return str(archive.read("about")).encode() or head
        except Exception:  # Whatever is wrong with it, it is not one of ours.
            return head
