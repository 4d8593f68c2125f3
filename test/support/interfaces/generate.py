"""Generates the interfaces that the ROS wheels lack into this Python's virtual environment."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
PACKAGES = ("tf2_msgs", "bond", "nav2_msgs")


def is_installed(package):
    """The folder of definitions beside this file imports too, but has no origin."""
    return bool(importlib.util.find_spec(package).origin)


def generate(package):
    prefix = sys.prefix
    environment = os.environ | {"CMAKE_PREFIX_PATH": prefix, "AMENT_PREFIX_PATH": prefix}
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"]
    with tempfile.TemporaryDirectory() as scratch:
        source, build = Path(scratch, package), Path(scratch, "build")
        shutil.copytree(HERE / package, source)
        for name in ("CMakeLists.txt", "package.xml.in"):
            shutil.copy(HERE / name, source)
        for step in (
            ["-S", source, "-B", build, f"-DNAME={package}", "-DBUILD_TESTING=OFF", *options],
            ["--build", build, "--parallel", "2", "--target", "install"],
        ):
            run = subprocess.run(["cmake", *step], env=environment, capture_output=True, text=True)
            if run.returncode:
                sys.exit(run.stdout + run.stderr)


if __name__ == "__main__":
    for missing in (name for name in PACKAGES if not is_installed(name)):
        if shutil.which("cmake") and shutil.which("c++"):
            generate(missing)
        else:
            print(f"{missing} needs cmake and a C++ compiler; without it its tests are skipped")
