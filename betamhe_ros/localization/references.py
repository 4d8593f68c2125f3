"""All the references that one floor has: its landmarks, its grid, and external poses."""

from __future__ import annotations

from collections.abc import Iterator

from betamhe_ros.localization.external.inbox import FixInbox
from betamhe_ros.localization.external.reference import ExternalReference
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.grid.reference import GridReference
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.landmarks.reference import LandmarkReference
from betamhe_ros.localization.reference import Reference
from betamhe_ros.settings import LocalizerSettings


class References:
    """Each is None until there is such a reference, so that it costs nothing where it is unused."""

    def __init__(self) -> None:
        self.landmarks: LandmarkReference | None = None
        self.grid: GridReference | None = None
        self.external: ExternalReference | None = None

    def __iter__(self) -> Iterator[Reference]:
        """External poses come last, since they are only a second opinion where a map fits."""
        return (each for each in (self.landmarks, self.grid, self.external) if each is not None)

    def use_landmarks(self, landmarks: LandmarkMap, settings: LocalizerSettings) -> None:
        self.landmarks = LandmarkReference(landmarks, settings) if len(landmarks) else None

    def use_grid(self, grid: Grid | None, settings: LocalizerSettings) -> None:
        self.grid = None if grid is None else GridReference(grid, settings)

    def use_external_poses(self, inbox: FixInbox) -> None:
        self.external = ExternalReference(inbox)

    def restart(self) -> None:
        """Forget all that rests on the old pose."""
        if self.landmarks:
            self.landmarks.restart()
        if self.grid:
            self.grid.restart()
        if self.external:
            self.external.restart()
