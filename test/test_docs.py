import re

import pytest
from support import reference
from support.drives import disturbed, recorded

from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localizer import Localizer
from betamhe_ros.settings import Settings

ROOT = reference.ROOT
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_reference_lists_every_parameter_and_launch_argument():
    assert reference.PAGE.read_text("utf-8").partition(reference.MARK)[2] == reference.tables()


def test_the_worked_example_is_short_and_does_what_it_says():
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text("utf-8"), re.S)[1]
    names = {}
    exec(code, names)
    assert len(code.splitlines()) < 25
    assert names["estimate"].mean[0] == pytest.approx(names["truth"][0], abs=0.03)
    assert names["y"] == 3.0 and names["estimate"].weights < 1e-6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_shipped_calibration_beats_the_defaults(recordings):
    values = read_parameters(ROOT / "config" / "warehouse_calibrated.yaml")
    settings = Settings().updated(values).localizer
    events, _ = disturbed(recorded(recordings / "warehouse_140452"))
    assert score(tracked(events, Localizer(load_map(settings), settings))).position_rmse < 0.024
