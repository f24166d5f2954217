"""The pip route: runs CMakeLists.txt against the ROS wheels, and packs what it installs."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
# What goes to the environment's prefix, beside ROS's own files.
PREFIX_FILES = ("lib/*.so", "lib/pnp_fdc/*", "share/pnp_fdc/**/*", "share/ament_index/**/*")


def ros_prefix() -> Path:
    """The prefix of the ROS wheels. Under build isolation it is not `sys.prefix`."""
    site_packages = Path(str(distribution("ros-ament-cmake").locate_file(""))).resolve()
    return site_packages.parents[2]


def run_cmake(prefix: Path) -> None:
    ros = str(ros_prefix())
    environment = {**os.environ, "AMENT_PREFIX_PATH": ros, "CMAKE_PREFIX_PATH": ros}
    environment.setdefault("CMAKE_BUILD_PARALLEL_LEVEL", str(os.cpu_count() or 1))
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
        "PNP_FDC_PYTHON": "python3",
        "PNP_FDC_UNITY_BUILD": "ON",
    }
    definitions = [f"-D{name}={value}" for name, value in options.items()]
    with tempfile.TemporaryDirectory() as build:
        for arguments in (
            ["-S", str(ROOT), "-B", build, *definitions],
            ["--build", build],
            ["--install", build, "--strip"],
        ):
            subprocess.run(["cmake", *arguments], env=environment, check=True)


class BuildInterfaces(build_ext):
    """Builds the messages and the kernel: in the package, or in place for `pip install -e`."""

    def run(self) -> None:
        prefix = Path(self.build_temp).resolve() / "prefix"
        shutil.rmtree(prefix, ignore_errors=True)
        run_cmake(prefix)
        in_place = self.inplace or self.editable_mode
        self.copy_python(prefix / "python", ROOT if in_place else Path(self.build_lib))
        self.distribution.data_files[:] = [
            (str(path.parent.relative_to(prefix)), [str(path)])
            for pattern in PREFIX_FILES
            for path in sorted(prefix.glob(pattern))
            if path.is_file()
        ]
        if self.editable_mode:  # setuptools leaves data files out of an editable wheel
            self.run_command("install_data")

    def copy_python(self, source: Path, target: Path) -> None:
        source, target = source / "pnp_fdc", target / "pnp_fdc"
        for kind in ("msg", "srv", "_kernel"):
            shutil.rmtree(target / kind, ignore_errors=True)
            unwanted = shutil.ignore_patterns("*.c", "__pycache__")
            shutil.copytree(source / kind, target / kind, ignore=unwanted)
        for library in source.glob("*.so"):
            # Writing into a library that a running process has loaded would crash that process.
            (target / library.name).unlink(missing_ok=True)
            shutil.copy(library, target)

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


setup(
    ext_modules=[Extension("pnp_fdc.interfaces", sources=[])],
    cmdclass={"build_ext": BuildInterfaces},
    # The build replaces this list. If it began empty, setuptools would skip data files.
    data_files=[("share/pnp_fdc", ["package.xml"])],
)
