"""What all tests share: a ROS domain of their own, the marks, and the real scans."""

import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

import pytest

from bin_picking.ros.runtime.domain import private_domain

os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """No test may reach a real arm or its pick log, whatever the caller's shell says."""
    with private_domain():
        os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("moveit") and not find_spec("moveit"):
        pytest.skip("MoveIt (moveit_py) is not installed; it comes with a ROS installation")
    if item.get_closest_marker("ros2_control") and not find_spec("controller_manager"):
        pytest.skip("ros2_control is not installed; it comes with a ROS installation")
    if item.get_closest_marker("ros2_launch") and not (
        find_spec("ros2launch") and shutil.which("colcon")
    ):
        pytest.skip("`ros2 launch` or colcon is not installed; they come with a ROS installation")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real scans and part meshes, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real scans are not in ../shared/data")
    return folder


@pytest.fixture(scope="module")
def apart():
    """JAX's threads would stay in this process, in which other tests fork."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


@pytest.fixture(scope="session")
def faults(shared_data):
    """The folder of inputs that once gave a wrong answer."""
    return shared_data.parent / "faults"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("Chromium is not on PATH; install your system's package")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
