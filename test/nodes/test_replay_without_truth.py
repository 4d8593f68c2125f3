"""A piece of a bag, another localizer and external poses give the same through the nodes."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.bags import write_beside_localizer
from support.commands import betamhe
from support.drives import simulated

from betamhe_ros.formats.grids import grid_contents
from betamhe_ros.preprocessing.inputs import ExternalPose


def test_the_launch_file_judges_a_piece_beside_another_localizer_as_offline(network, tmp_path):
    simulation, events = simulated(lidar="scan", motion="odom", duration=5.0, external="tags")
    events = list(events)
    fixes = [index for index, event in enumerate(events) if isinstance(event, ExternalPose)]
    events[fixes[10]] = replace(events[fixes[10]], covariance=np.zeros((3, 3)))
    events[fixes[11]] = replace(events[fixes[11]], covariance=np.full((3, 3), np.nan))
    bag = write_beside_localizer(tmp_path / "bag", events, lambda _, p: p._replace(x=p.x + 0.4))
    for name, data in grid_contents(simulation.grid).items():
        (tmp_path / name).write_bytes(data)
    common = {"grid": tmp_path / "grid.yaml", "external_topic": "/external_pose"}
    common |= {"start": 1, "end": 4.5, "outlier_probability": 0}

    nodes = network.launch(
        "replay.launch.xml", bag=bag, out="ros", rate=20, against_topic="/amcl_pose", **common
    )
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in common.items()]
    betamhe("replay", bag, "--against", "/amcl_pose", "--out", tmp_path / "offline", *flags)
    assert nodes["score_node"].wait(90) == nodes["player_node"].wait(30) == 0

    ros = json.loads((tmp_path / "ros" / "metrics.json").read_text())
    offline = json.loads((tmp_path / "offline" / "metrics.json").read_text())
    assert ros["scans"] == offline["scans"] == 53
    assert ros["scan_fit"] == pytest.approx(offline["scan_fit"], abs=0.005)
    assert ros["against"]["scan_fit"] == pytest.approx(offline["against"]["scan_fit"], abs=0.005)
    assert [each["kind"] for each in ros["highlights"]] == ["apart"]
    assert ros["external"] == pytest.approx(offline["external"], abs=0.01)
    for results in (ros, offline):
        assert "covariance is NaN" in " ".join(results["warnings"])
        assert "covariance is zero" in " ".join(results["warnings"])
        assert results["external"]["used"] >= results["external"]["messages"] / 2
