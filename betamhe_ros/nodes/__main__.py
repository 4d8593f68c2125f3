"""`python -m betamhe_ros.nodes NAME` starts a node, wherever its executable was installed."""

import sys

from betamhe_ros.nodes import executables

if __name__ == "__main__":
    getattr(executables, sys.argv.pop(1))()
