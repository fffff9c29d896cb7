"""What the source imports, read from its text, so that imports inside functions count too."""

import ast
import re
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest

from bin_picking.ros.runtime.graph import CELL_NODES

ROOT = Path(__file__).resolve().parents[2]
# A part may import itself, and the parts of the rows below its own.
LAYERS = (
    {"__main__", "__init__"},
    {"lab"},
    {"cli", "testing"},
    {"line"},
    {"ros", "msg", "srv", "action"},
    {"sim", "checks", "replay"},
    {"checkout"},
    {"tasks", "pipeline"},
    {"motion"},
    {"prediction"},
    {"priorities"},
    {"pick_log"},
    {"grasping"},
    {"perception", "calibration"},
    {"settings"},
    {"io"},
    {"geometry"},
    {"errors", "outcomes"},
)
INTERFACES = {"msg", "srv", "action"}
ROS_MODULE = r"rclpy|launch|launch_ros|moveit|rosidl_parser|std_srvs|\w+_(msgs|interfaces)"
IN_EXTRAS = {"asyncua"}
SIMULATOR_ONLY = {"coacd", "distributed", "jax", "joblib", "mujoco", "optax"}
REAL_COMMANDS = [
    "barcode",
    "calibrate",
    "compare",
    "database",
    "doctor",
    "export",
    "grasp",
    "locate",
    "priorities",
    "replay",
    "report",
]


def imports():
    """Pairs of a file, from the package's folder, and the dotted name that it imports."""
    for path in sorted((ROOT / "bin_picking").rglob("*.py")):
        file = path.relative_to(ROOT / "bin_picking")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


IMPORTS = list(imports())
OUTSIDE = {name.split(".")[0] for _, name in IMPORTS} - {"bin_picking", *sys.stdlib_module_names}
FROM_ROS = {name for name in OUTSIDE if re.fullmatch(ROS_MODULE, name)}


def test_imports_between_layers_point_one_way():
    depth = {part: row for row, parts in enumerate(LAYERS) for part in parts}
    wrong = []
    for file, name in IMPORTS:
        if name.startswith("bin_picking."):
            user, used = Path(file.parts[0]).stem, name.split(".")[1]
            allowed = used == user or (user == "ros" and used in INTERFACES)
            if not allowed and depth[used] <= depth[user]:
                wrong.append(f"{file} imports {name}")
    assert not wrong


def test_no_imports_run_in_a_circle():
    def module_of(name):
        return (
            name
            if (ROOT / name.replace(".", "/")).with_suffix(".py").exists()
            else name.rpartition(".")[0]
        )

    graph = defaultdict(set)
    for file, name in IMPORTS:
        graph[".".join(("bin_picking", *file.with_suffix("").parts))].add(module_of(name))
    assert list(TopologicalSorter(graph).static_order())  # It raises CycleError.


def test_no_folder_has_more_than_twenty_files():
    folders = Counter(
        path.parent for top in ("bin_picking", "test") for path in (ROOT / top).rglob("*.py")
    )
    assert not [folder for folder, count in folders.items() if count > 20]


def test_only_the_nodes_the_commands_the_lab_and_the_moveit_back_end_import_ros():
    users = {file for file, name in IMPORTS if name.split(".")[0] in FROM_ROS}
    assert users and not [f for f in users if not {"ros", "cli", "lab", "moveit"} & set(f.parts)]


def test_a_real_cell_imports_nothing_of_the_simulator():
    imported_by = defaultdict(list)
    for file, name in IMPORTS:
        imported_by[".".join(("bin_picking", *file.with_suffix("").parts))].append(name)
    pending = [f"bin_picking.ros.nodes.{node}" for node in CELL_NODES]
    pending += ["bin_picking.line.node", "bin_picking.cli.run"]
    pending += [f"bin_picking.cli.{command}" for command in REAL_COMMANDS]
    reached = set()
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += imported_by[name] + imported_by[name.rpartition(".")[0]]
    assert any(name.startswith("bin_picking.motion.") for name in reached)
    assert not [name for name in reached if name.split(".")[0] in SIMULATOR_ONLY]
    assert not [
        name for name in reached if name.startswith(("bin_picking.sim.", "bin_picking.lab."))
    ]


def test_pip_dependencies_are_those_that_are_imported():
    try:
        requirements = metadata.requires("bin_picking")
    except metadata.PackageNotFoundError:
        requirements = None
    if not requirements:
        pytest.skip("colcon, not pip, installed bin_picking")
    module_of = {
        "backports.zstd": "backports",
        "open3d-cpu": "open3d",
        "opencv-python-headless": "cv2",
        "pillow": "PIL",
        "pin": "pinocchio",
        "python-neo-lzf": "lzf",
        "ruamel.yaml": "ruamel",
        "scikit-learn": "sklearn",
        "zxing-cpp": "zxingcpp",
    }
    declared = {False: set(), True: set()}
    for requirement in requirements:
        if not (name := re.match(r"[\w.-]+", requirement)[0]).startswith("ros-"):
            declared["extra ==" in requirement].add(module_of.get(name, name))
    assert {file.name for file, name in IMPORTS if name == "yaml"} == {"launching.py"}
    declared[False].add("yaml")  # It comes with `launch`.
    extras = SIMULATOR_ONLY | IN_EXTRAS
    assert declared == {False: OUTSIDE - FROM_ROS - extras, True: extras}


def test_package_xml_names_every_ros_package_that_is_imported():
    package = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {one.text for one in package if one.tag in ("depend", "exec_depend")}
    assert not {"moveit_py" if name == "moveit" else name for name in FROM_ROS} - declared
    assert f'version = "{package.findtext("version")}"' in (ROOT / "pyproject.toml").read_text()
