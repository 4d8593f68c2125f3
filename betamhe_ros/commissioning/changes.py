"""Settings with what a command has found."""

from __future__ import annotations

from collections.abc import Mapping

from betamhe_ros.settings import LocalizerSettings


def with_changes(settings: LocalizerSettings, found: Mapping[str, object]) -> LocalizerSettings:
    """A value that stays as it was does not become one that the user chose."""
    values = settings.values()
    return settings.updated({name: new for name, new in found.items() if new != values[name]})
