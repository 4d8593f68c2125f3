"""What the user is told about the grid: where it has changed, and where it is bent."""

from __future__ import annotations

from betamhe_ros.commissioning.mapping.grids.occupancy import Refresh
from betamhe_ros.commissioning.mapping.grids.patches import Patch
from betamhe_ros.commissioning.mapping.mapping import Mapping
from betamhe_ros.commissioning.mapping.reporting.grid_pictures import GridPictures
from betamhe_ros.evaluation.results_summary import counted
from betamhe_ros.reports.page import Page, Table

_WORTH_LISTING = 0.3  # m; a smaller change is a post or a leg, and is only drawn
_MOST_OUTSIDE = 0.05  # of the returns, such as those through a window


def seam_warnings(mapping: Mapping) -> list[str]:
    if not mapping.seams:
        return []
    place, (first, last) = mapping.seams[0]
    others = len(mapping.seams) - 1
    elsewhere = f" or at {counted(others, 'other place')}" if others else ""
    return [
        f"the map is bent: the walls that were seen at {mapping.sweeps.when(first)} and at "
        f"{mapping.sweeps.when(last)} do not meet near ({place.real:.1f}, {place.imag:.1f})"
        f"{elsewhere}. The report shows where. Unless things were moved meanwhile, "
        "make the grid with slam_toolbox"
    ]


def refresh_warnings(mapping: Mapping) -> list[str]:
    if not mapping.refresh:
        return []
    warnings = [
        "glass and drawn keep-out lines vanish from a refreshed grid, because the lidar sees "
        "through them. Use it to localize, and let the planner keep its own map"
    ]
    if mapping.refresh.outside > _MOST_OUTSIDE:
        warnings.append(
            f"{mapping.refresh.outside:.0%} of the returns lie beyond the edges of the old grid, "
            "and are not in the refreshed one; widen its image to take them in"
        )
    return warnings


def summary(refresh: Refresh) -> str:
    gone, appeared = (len(_listed(each)) for each in (refresh.gone, refresh.appeared))
    return (
        f"Against the given grid, a wall has gone at {counted(gone, 'place')} and appeared at "
        f"{counted(appeared, 'place')}."
    )


def headline(mapping: Mapping) -> list[tuple[str, str]]:
    if not mapping.refresh:
        return []
    changes = {"Walls gone": mapping.refresh.gone, "Walls appeared": mapping.refresh.appeared}
    return [(title, f"{len(_listed(patches)):,}") for title, patches in changes.items()]


def add_walls(page: Page, mapping: Mapping) -> None:
    if refresh := mapping.refresh:
        _add_changes(page, mapping, refresh)
    if mapping.grid and (mapping.seams or not refresh):
        page.heading("The grid")
        pictures = GridPictures(mapping, mapping.grid)
        caption = "Black is occupied, white is free, and grey was not seen."
        with page.figure(caption, pictures.height()) as figure:
            pictures.draw_grid(figure)
    if mapping.seams:
        when = mapping.sweeps.when
        rows = [(*_cells(place), *map(when, scans)) for place, scans in mapping.seams]
        page.table(
            Table(("x", "y", "First seen", "Seen again"), rows, "Where the walls do not meet")
        )


def _add_changes(page: Page, mapping: Mapping, refresh: Refresh) -> None:
    page.heading("What has changed on the grid")
    pictures = GridPictures(mapping, refresh.new)
    with page.figure("The grid around the route.", pictures.pair_height()) as figure:
        pictures.draw_before_and_after(figure, refresh)
    changes = {"gone": refresh.gone, "appeared": refresh.appeared}
    listed = [(change, patch) for change, patches in changes.items() for patch in _listed(patches)]
    caption = f"The changes. Those of {_WORTH_LISTING:g} m or more have a number."
    with page.figure(caption, pictures.height()) as figure:
        pictures.draw_changes(figure, refresh, [patch.middle for _, patch in listed])
    rows = [
        (str(number), change, *_cells(patch.middle), f"{patch.extent:.1f} m")
        for number, (change, patch) in enumerate(listed, 1)
    ]
    if rows:
        page.table(Table(("Number", "A wall has", "x", "y", "Extent"), rows, "Changed walls"))


def _listed(patches: list[Patch]) -> list[Patch]:
    return [patch for patch in patches if patch.extent >= _WORTH_LISTING]


def _cells(point: complex) -> tuple[str, str]:
    return f"{point.real:.1f}", f"{point.imag:.1f}"
