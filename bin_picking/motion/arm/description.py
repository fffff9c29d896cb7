"""Finding and reading the files that describe an arm: URDF or xacro, SRDF and MoveIt's YAML."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bin_picking.errors import InputError
from bin_picking.io.resources import config_dir
from bin_picking.io.schema import read_mapping, read_text
from bin_picking.io.yaml_syntax import with_booleans
from bin_picking.settings.arm import ArmConfig


@dataclass(frozen=True, eq=False)
class Description:
    """`urdf` and `srdf` are XML with any xacro expanded, and with meshes at absolute addresses."""

    urdf: str
    srdf: str
    joint_limits: dict[str, Any]
    kinematics: dict[str, Any]
    ompl: dict[str, Any]


def shipped_arms() -> list[str]:
    return sorted(path.parent.name for path in (config_dir() / "arms").glob("*/arm.urdf"))


def read_description(config: ArmConfig) -> Description:
    files = config.model_dump(include={"model", "srdf", "joint_limits", "kinematics", "ompl"})
    if config.model in shipped_arms():
        folder = config_dir() / "arms" / config.model
        files["model"] = folder / "arm.urdf"
        files["srdf"] = config.srdf or folder / "arm.srdf"
        for key in ("joint_limits", "kinematics"):
            files[key] = files[key] or folder / f"{key}.yaml"
    elif not Path(config.model).suffix:
        raise InputError(
            f"arm.model is a URDF or xacro file, or one of {', '.join(shipped_arms())}; "
            f"not {config.model!r}"
        )
    for key in ("srdf", "joint_limits"):
        if not files[key]:
            raise InputError(f"arm.{key} is missing; give the file from the MoveIt configuration")
    paths = {key: resolve(str(name)) for key, name in files.items() if name}
    arguments = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in config.xacro_args.items()
    }
    urdf, srdf = (_read_xml(paths[key], arguments) for key in ("model", "srdf"))
    for mesh in urdf.iter("mesh"):
        address = mesh.get("filename", "")
        if "://" not in address:
            mesh.set("filename", f"file://{paths['model'].parent.resolve() / address}")
    return Description(
        ElementTree.tostring(urdf, encoding="unicode"),
        ElementTree.tostring(srdf, encoding="unicode"),
        _read_yaml(paths["joint_limits"]).get("joint_limits") or {},
        _read_yaml(paths["kinematics"]) if "kinematics" in paths else {},
        _read_yaml(paths["ompl"]) if "ompl" in paths else {},
    )


def resolve(address: str) -> Path:
    """The file at a path, or at a `file://` or `package://` address."""
    if not address.startswith("package://"):
        return Path(address.removeprefix("file://"))
    package, _, rest = address.removeprefix("package://").partition("/")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (share := Path(prefix, "share", package)).is_dir():
            return share / rest
    raise InputError(f"{address}: no package {package!r}; source the workspace that holds it")


def _read_xml(path: Path, arguments: dict[str, str]) -> ElementTree.Element:
    text = read_text(path)
    if path.suffix == ".xacro":
        text = _expand_xacro(path, arguments)
    try:
        robot = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    if robot.tag != "robot":
        raise InputError(f"{path}: expected a <robot> element, not <{robot.tag}>")
    return robot


def _expand_xacro(path: Path, arguments: dict[str, str]) -> str:
    try:
        import xacro
    except ImportError:
        raise InputError(f"{path}: reading it needs the package xacro") from None
    try:
        return str(xacro.process_file(str(path), mappings=dict(arguments)).toxml())
    except Exception as error:  # xacro lets through whatever a macro's expression raises.
        cause = " ".join(str(error).split())
        if "AMENT_PREFIX_PATH" in cause or "ament_index" in cause:
            cause += "; $(find) needs ROS, so source the workspace, or give the expanded URDF"
        raise InputError(f"{path}: xacro failed: {cause}") from None


def _read_yaml(path: Path) -> dict[str, Any]:
    values = with_booleans(read_mapping(path))
    # Some configurations wrap their files as ROS parameter files.
    values = values.get("/**", {}).get("ros__parameters", values)
    wrappers = ("robot_description_kinematics", "robot_description_planning")
    return dict(next((values[key] for key in wrappers if key in values), values))
