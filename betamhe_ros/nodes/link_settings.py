"""The one parameter that every node has."""

from __future__ import annotations

from dataclasses import dataclass

from betamhe_ros.declaration import SettingGroup, setting


@dataclass(frozen=True)
class LinkSettings(SettingGroup):
    lossless: bool = setting(
        False,
        "For the five nodes of a replay: their topics are reliable and kept for late joiners, "
        "and the player waits for the other four.",
        live=False,
    )
