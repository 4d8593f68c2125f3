"""One self-contained HTML page of text, tables and plots. Every command's report is one."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which stays distinct to colour-blind readers.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PINK = "#cc79a7"
INK = "#1f2933"
GREY = "#9aa5b1"
COLOURS = {"beta-mhe": BLUE, "mhe": RED, "gated-ekf": GREEN, "ukf": ORANGE, "ekf": PINK}
LABELS = {"beta-mhe": "β-MHE", "mhe": "MHE", "gated-ekf": "gated EKF", "ukf": "UKF", "ekf": "EKF"}

_WIDTH = 9.6  # inches, which fills the page's column
_NUMBER = re.compile(r"[-+−±≤≥<>]?\s?\.?\d|^[–—]?$")
_LONGEST_NUMBER = 40  # characters; a longer cell is a sentence that starts with a number
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": f"cycler('color', {list(COLOURS.values())})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "font.size": 9.5,
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.hashsalt": "betamhe",  # the same results give the same page
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@dataclass(frozen=True)
class Table:
    """Cells of text, for a page or the terminal. Empty column names mean no header."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    links: Sequence[str] = ()  # on a page, where each row's first cell leads; "" for nowhere

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold only numbers, and so are set flush right."""
        return [
            all(
                _NUMBER.match(row[index]) and len(row[index]) < _LONGEST_NUMBER for row in self.rows
            )
            for index in range(len(self.columns))
        ]


class Page:
    """Blocks appear in the order in which they are added. All text is escaped."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[tuple[str, object]] = []

    def headline(self, figures: Sequence[tuple[str, str]]) -> None:
        """A row of large figures, each a label and its value."""
        self._blocks.append(("headline", figures))

    def heading(self, text: str) -> None:
        self._blocks.append(("heading", text))

    def text(self, text: str) -> None:
        self._blocks.append(("text", text))

    def notice(self, text: str) -> None:
        """Something that the reader must not miss."""
        self._blocks.append(("notice", text))

    def code(self, text: str) -> None:
        self._blocks.append(("code", text))

    def table(self, table: Table, folded: bool = False) -> None:
        """A `folded` table shows only its title until it is clicked."""
        self._blocks.append(("folded" if folded else "table", table))

    def viewer(self, data: Mapping[str, object]) -> None:
        """A map that zooms, with a time slider. A page has at most one."""
        from betamhe_ros.reports.viewer import viewer_sources

        self._blocks.append(("viewer", {"data": data, **viewer_sources()}))

    @contextmanager
    def figure(self, caption: str, height: float = 3.2, left: float = 0.0) -> Iterator[Figure]:
        """An empty figure to draw on, `height` inches tall.

        Given a `left` margin in inches, the layout is fixed, which halves the time to draw.
        """
        drawing = io.BytesIO()
        with styled_figure(_WIDTH, height, fitted=not left) as figure:
            if left:
                figure.subplots_adjust(left / _WIDTH, 0.5 / height, 0.99, 1 - 0.35 / height)
            yield figure
            figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
        self._blocks.append(("figure", (caption, base64.b64encode(drawing.getvalue()).decode())))

    def write(self, path: Path) -> None:
        import jinja2

        source = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        html = template.render(title=self._title, subtitle=self._subtitle, blocks=self._blocks)
        path.write_text(html, encoding="utf-8", errors="replace")


@contextmanager
def styled_figure(width: float, height: float, fitted: bool = True) -> Iterator[Figure]:
    """A figure in the project's style, which needs no display. Save it inside the block."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an id may be in any script
        warnings.filterwarnings("ignore", "Creating legend")  # said on any machine that is busy
        yield Figure(figsize=(width, height), constrained_layout=fitted)


def plain(name: str) -> str:
    """`name` as matplotlib will show it letter for letter, instead of reading it as a formula."""
    return "".join(filter(str.isprintable, name)).replace("$", r"\$")


def plain_log_scale(axes: Axes, direction: str) -> None:
    """A logarithmic "x" or "y" axis that is labelled 1, 2, 5, 10 and not in powers."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    axis = axes.xaxis if direction == "x" else axes.yaxis
    if not np.isfinite(axis.get_data_interval()).all():
        return
    axes.set(**{f"{direction}scale": "log"})
    axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5), numticks=15))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
