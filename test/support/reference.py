"""The tables of docs/reference.md that come from the code. Run this file to rewrite them."""

import json
from pathlib import Path
from xml.etree import ElementTree

from betamhe_ros.formats.amcl import Nav2Settings
from betamhe_ros.nodes.lidar_node import LevelSettings
from betamhe_ros.nodes.link_settings import LinkSettings
from betamhe_ros.nodes.replay.settings import ReplaySettings
from betamhe_ros.settings import (
    DetectorSettings,
    FrameSettings,
    IncidentSettings,
    LocalizerSettings,
)
from betamhe_ros.simulation.faults import Faults

ROOT = Path(__file__).resolve().parents[2]
PAGE, MARK = ROOT / "docs" / "reference.md", "<!-- generated -->\n"
GROUPS = {
    "lidar_node": [DetectorSettings, LevelSettings],
    "estimator_node": [LocalizerSettings, FrameSettings, Nav2Settings, IncidentSettings],
    "player_node and score_node, which take the vehicle's and the site's too": [ReplaySettings],
    "Faults, for player_node, outlier_node and score_node": [Faults],
    "Every node": [LinkSettings],
}


def tables():
    lines = []
    for title, groups in GROUPS.items():
        lines += [
            "",
            f"### {title}",
            "",
            "| Name | Default | Unit | Allowed | Live | |",
            "|---" * 6 + "|",
        ]
        for name, each in (item for group in groups for item in group.declared().items()):
            cells = f"`{name}`", f"`{json.dumps(each.default)}`", each.unit, each.allowed
            lines.append(_row(*cells, "yes" if each.live else "no", each.description))
    lines += ["", "## Launch arguments"]
    for file in sorted((ROOT / "launch").glob("*.xml")):
        lines += ["", f"### {file.name}", "", "| Name | Default | |", "|---" * 3 + "|"]
        for argument in ElementTree.parse(file).iter("arg"):
            default = argument.get("default").replace("$(find-pkg-share betamhe_ros)/", "")
            lines.append(
                _row(
                    f"`{argument.get('name')}`",
                    default and f"`{default}`",
                    argument.get("description"),
                )
            )
    return "\n".join(lines) + "\n"


def _row(*cells):
    return "| " + " | ".join(cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition(MARK)[0] + MARK + tables(), "utf-8")
