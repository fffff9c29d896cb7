"""The pip build: pyproject.toml's package, plus the compiled ROS interfaces. colcon ignores it."""

import os
import platform
import runpy
import sys
import tempfile
from pathlib import Path

from setuptools import Command, Distribution, find_packages, setup

ROS_WHEELS_EXIST = sys.platform == "linux" and platform.machine() == "x86_64"
# scripts/environment.sh sets this. It keeps its builds, and sees to a sourced ROS itself.
KEPT_BUILD = os.environ.get("BIN_PICKING_BUILD_DIR")
ROS_IS_SOURCED = bool(os.environ.get("ROS_DISTRO") and os.environ.get("AMENT_PREFIX_PATH"))

if ROS_IS_SOURCED and ROS_WHEELS_EXIST and not KEPT_BUILD:
    raise SystemExit(
        "bin_picking: ROS is sourced in this shell, and pip would install a second ROS over it. "
        "Build with colcon, or use a virtual environment in a shell without ROS (docs/install.md)."
    )
WITH_INTERFACES = ROS_WHEELS_EXIST or bool(ROS_IS_SOURCED and KEPT_BUILD)


class InstallInterfaces(Command):
    """Takes the place of `install_data`, the one step that can fill an environment's lib/."""

    user_options = []

    def initialize_options(self) -> None:
        self.install_dir = None

    def finalize_options(self) -> None:
        self.set_undefined_options("install", ("install_data", "install_dir"))

    def run(self) -> None:
        if WITH_INTERFACES:
            install = runpy.run_path("pip_build/build_interfaces.py")["install_interfaces"]
            with tempfile.TemporaryDirectory() as scratch:
                install(Path(self.install_dir), Path(KEPT_BUILD or scratch))

    def get_inputs(self) -> list[str]:
        return []

    def get_outputs(self) -> list[str]:
        return []


class DistributionWithInterfaces(Distribution):
    def has_data_files(self) -> bool:
        return WITH_INTERFACES

    has_data = has_data_files  # The name by which an editable install asks.

    def has_ext_modules(self) -> bool:
        return WITH_INTERFACES  # Tags the wheel with its Python version and platform.


setup(
    packages=[*find_packages(include=["bin_picking*"]), "bin_picking.config"],
    package_dir={"bin_picking.config": "config"},
    package_data={"bin_picking.config": ["**/*"], "": ["*.html", "*.css", "*.js"]},
    include_package_data=False,
    distclass=DistributionWithInterfaces,
    cmdclass={"install_data": InstallInterfaces},
    # The default import hook would lose to the folder of generated modules in site-packages.
    options={"editable_wheel": {"mode": "compat"}},
)
