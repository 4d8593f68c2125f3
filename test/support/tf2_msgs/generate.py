"""Generates tf2_msgs into this Python's virtual environment, unless it is there already."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def generate():
    prefix = sys.prefix
    environment = os.environ | {"CMAKE_PREFIX_PATH": prefix, "AMENT_PREFIX_PATH": prefix}
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"]
    with tempfile.TemporaryDirectory() as build:
        for step in (
            ["-S", Path(__file__).parent, "-B", build, "-DBUILD_TESTING=OFF", *options],
            ["--build", build, "--parallel", "2", "--target", "install"],
        ):
            run = subprocess.run(["cmake", *step], env=environment, capture_output=True, text=True)
            if run.returncode:
                sys.exit(run.stdout + run.stderr)


if __name__ == "__main__":
    if importlib.util.find_spec("tf2_msgs"):
        pass
    elif shutil.which("cmake") and shutil.which("c++"):
        generate()
    else:
        print("tf2_msgs needs cmake and a C++ compiler; without it the tests of TF are skipped")
