"""python -m benchmarks.speed.footprint FILE: localize a drive, and print the peak memory in MB.

The file holds pickles: the landmarks, the settings, the grid, and then one event after another.
This module imports the localizer alone, so that no reader of bags and no simulator is counted.
"""

from __future__ import annotations

import pickle
import re
import sys
from pathlib import Path

from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Mounting, Scan, Velocity
from betamhe_ros.settings import DetectorSettings


def main() -> None:
    detector = DetectorSettings()
    with Path(sys.argv[1]).open("rb") as file:
        landmarks = pickle.load(file)
        settings = pickle.load(file)
        grid = pickle.load(file)
        localizer = Localizer(landmarks, settings, grid)
        while file.peek(1):
            event = pickle.load(file)
            if isinstance(event, Mounting):
                localizer.mount(event)
            elif isinstance(event, Velocity):
                localizer.add_motion(event)
            elif isinstance(event, Scan | Cloud):
                localizer.update(detect(event, detector))
    # The peak that getrusage gives would start at that of the parent process.
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    print(int(kilobytes) / 1024)


if __name__ == "__main__":
    main()
