import base64
import json
import math
import re
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from betamhe_ros.evaluation.results import Replay, open_results
from betamhe_ros.evaluation.results_summary import warnings
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.scan_results import ScanResult, Seen
from betamhe_ros.formats.time_span import BagClock
from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import (
    LandmarkFault,
    Localization,
    Sighting,
    Status,
    WallChanges,
)
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Returns, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults

# A vehicle drives north at 1 m/s, far from the map's origin, with its lidar upside down. Places
# below are given from `CORNER`.
CORNER = complex(500_000, 4_000_000)
NOON = 1_800_014_400.0
MOUNTING = Mounting(0.5, 0.0, 0.0, upside_down=True)
HOSTILE = "</script><img src=x onerror=1>"
PLACES = np.array([-2 + 6j, 2 + 7j]) + CORNER
SITE = LandmarkMap([HOSTILE, "B"], np.column_stack([PLACES.real, PLACES.imag]))
WALL = -3 + 1j * np.linspace(2, 8, 1000)
COVARIANCE = np.diag([0.09, 0.0025, 0.01])
CELLS = np.full((20, 10), FREE, dtype=np.int8)
CELLS[0, 9] = OCCUPIED  # with the grid turned a quarter, at 4.75, 4.75
GRID = Grid(CELLS, 0.5, Pose(CORNER.real + 5, CORNER.imag, math.pi / 2))
CHANGES = WallChanges(np.array([3 + 2j]) + CORNER, np.arange(3, 3.9, 0.2) + 1j + CORNER, 0.2)
SKY, GREEN, RED, PINK, BLUE = "56b4e9", "009e73", "c62828", "cc79a7", "0072b2"


def scan_at(time, lost=False, error=0.0):
    """A scan's result, and the truth."""
    pose = Pose(CORNER.real, CORNER.imag + time % 5, math.pi / 2)
    lidar = pose.compose(MOUNTING.pose).inverse()
    cones, wall = lidar.transform(PLACES).conj(), lidar.transform(WALL + CORNER).conj()
    detections = Detections(time, np.abs(cones), np.angle(cones), returns=Returns(wall, 0.01))
    sightings = Sighting(0, 0, 1.0, 1.0), Sighting(1, 1, 0.01, 1.0)
    found = Localization(
        time, Status.TRACKING, pose, COVARIANCE, sightings=sightings, reliability=0.75
    )
    if lost:
        found = Localization(time, Status.LOST, reason="nothing fits")
    seen = Seen(detections, MOUNTING, Velocity(time, 1.0, 0.0))
    truth = TruePose(time, pose._replace(x=pose.x + error))
    return ScanResult(found, (), {}, "odometry", seen), truth


def write(out, scans, site=SITE, grid=GRID, carried=lambda result: result):
    with open_results(out, Replay("bag", Settings(), site, Faults(), grid=grid)) as record:
        for result, truth in scans:
            record.add(carried(result))
            record.add_truth(truth)
    return out / "report.html"


def short_run():
    scans = [scan_at(index / 10, index < 5, 0.2 * (index == 37)) for index in range(50)]
    said = {"warnings": ("the turn rate is odd",), "wall_changes": CHANGES}
    scans[20] = replace(scans[20][0], **said), scans[20][1]
    return scans


def data_of(report):
    def unpacked(fields):
        if "packed" in fields:
            return np.frombuffer(base64.b64decode(fields["data"]), fields["packed"])
        return fields

    text = re.search(r'id="viewer-data"[^>]*>(.*?)</script>', report.read_text("utf-8"))[1]
    return json.loads(text, object_hook=unpacked)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write(tmp_path_factory.mktemp("report"), short_run())


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    flags = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[f"--disable-{flag}" for flag in flags]
        )


@pytest.fixture
def page(browser, report):
    """The report in a browser that is offline. It must ask for nothing and raise nothing."""
    page, mishaps = browser.new_page(offline=True, viewport={"width": 1000, "height": 1400}), []
    page.on("pageerror", lambda error: mishaps.append(error))
    page.on("request", lambda asked: mishaps.append(asked.url))
    page.goto(report.as_uri())
    page.wait_for_function("viewer.timeline.plots && viewer.site.grid.picture.complete")
    yield page
    page.close()
    assert [m for m in mishaps if not str(m).startswith("data:")] == [report.as_uri()]


def pixel_of(page, place, plane="map"):
    """Where a place from `CORNER` is on the map, or a place of the lidar's frame beside it."""
    if plane == "map":
        place += CORNER - complex(*page.evaluate("viewer.origin"))
    return page.evaluate(f"viewer.{plane}.toScreen([{place.real}, {place.imag}])")


def colours_at(page, place, reach=2, plane="map"):
    x, y = (round(value) - reach for value in pixel_of(page, complex(place), plane))
    box = f"{x}, {y}, {2 * reach + 1}, {2 * reach + 1}"
    values = page.evaluate(f"[...viewer.{plane}.canvas.getContext('2d').getImageData({box}).data]")
    return {bytes(pixel[:3].tolist()).hex() for pixel in np.reshape(values, (-1, 4))}


def test_the_browser_draws_each_thing_in_its_place(page):
    page.fill("#slider", "20")
    assert "2.00 s" in page.inner_text("#readout") and "y 4000002.00 m" in page.inner_text(
        "#readout"
    )
    assert SKY in colours_at(page, -3 + 4j) and SKY not in colours_at(page, 3 + 4j)
    assert GREEN in colours_at(page, -2 + 6j, 10) and RED in colours_at(page, 2 + 7j, 10)
    assert PINK in colours_at(page, 3 + 2j) and GREEN in colours_at(page, 3 + 1j)
    assert "606c7b" in colours_at(page, 4.75 + 4.75j) - colours_at(page, 4.75 + 0.25j)
    assert BLUE in colours_at(page, 2.35j, 4) - colours_at(page, 1.65j, 4)  # the heading
    assert colours_at(page, 0.6 + 2j, 0) != colours_at(page, 0.6 + 2.3j, 0)  # the ellipse


def test_a_click_on_the_error_plot_in_a_browser_goes_to_that_moment(page):
    page.click("#timeline", position={"x": page.evaluate("viewer.timeline.toScreen(3.7)"), "y": 60})
    assert re.match(r"3\.70 s.*error 20\.0 cm", page.inner_text("#readout"))
    assert page.input_value("#slider") == "37"
    page.click("#play")
    page.wait_for_function("viewer.moment.index === 49")


def test_the_wheel_zooms_the_map_in_a_browser_about_the_pointer_and_a_drag_moves_it(page):
    box = page.locator("#map").bounding_box()
    held, other = (np.array(pixel_of(page, place)) for place in (2 + 7j, 1 + 7j))
    pointer = held + np.array([box["x"], box["y"]])
    page.mouse.move(*pointer)
    page.mouse.wheel(0, -300)
    page.wait_for_function("!viewer.map.framed")
    assert pixel_of(page, 1 + 7j) == pytest.approx(held + 2 * (other - held), abs=2)
    page.mouse.down()
    page.mouse.move(*(pointer + 40))
    page.mouse.up()
    assert pixel_of(page, 2 + 7j) == pytest.approx(held + 40, abs=2)


def test_with_no_pose_the_browser_draws_the_scan_in_the_lidar_s_frame(page):
    assert not page.is_visible("#lidar")
    page.fill("#slider", "0")
    assert page.is_visible("#lidar") and "lost: nothing fits" in page.inner_text("#readout")
    assert SKY in colours_at(page, 4 + 3j, plane="lidar")
    assert SKY not in colours_at(page, -3 + 4j)


def test_a_browser_shows_names_as_text_and_the_localizer_s_warnings(page):
    assert HOSTILE in page.inner_text("#readout") and not page.locator("img").count()
    assert "the turn rate is odd" in page.locator(".notice").all_inner_texts()


def test_the_metrics_sum_up_the_wall_changes(report):
    metrics = json.loads(report.with_name("metrics.json").read_text())
    assert metrics["wall_changes"] == {"patches_gone": 1, "patches_appeared": 5, "patch_size": 0.2}
    assert "lacks for 1.0 m around (500003.4, 4000001.0)." in report.read_text("utf-8")
    assert [fault["kind"] for fault in metrics["map_faults"]] == ["appeared"]


def test_a_browser_plots_the_reliability(page):
    def is_drawn(time, value):
        x = page.evaluate(f"viewer.timeline.toScreen({time})")
        row = page.evaluate("viewer.timeline.rows.find(row => /^Reliability/.test(row.title))")
        y = row["top"] + row["height"] * (1 - value)
        box = f"viewer.timeline.canvas.getContext('2d').getImageData({x}, {y - 2}, 1, 4)"
        pixels = np.reshape(page.evaluate(f"[...{box}.data]"), (-1, 4))
        return any(pixels[:, 2] > pixels[:, 0] + 100)

    assert is_drawn(0.2, 0.0) and is_drawn(1.5, 0.75) and not is_drawn(1.5, 0.0)
    assert "reliability 0.750" in page.inner_text("#readout")


@pytest.mark.parametrize(("every", "words"), [(1, "From 0 s to"), (7, "Now and then from 0 s to")])
def test_a_landmark_that_is_at_fault_only_at_times_is_said_to_be(tmp_path, every, words):
    scans = short_run()
    fault = (LandmarkFault("B", None),)
    scans[::every] = [(replace(result, faults=fault), truth) for result, truth in scans[::every]]
    assert f"{words} the end, landmark B is missing" in write(tmp_path, scans).read_text("utf-8")


def test_results_that_came_from_a_node_give_the_same_page(report, tmp_path):
    carried = write(tmp_path, short_run(), carried=lambda r: ScanResult.from_json(r.to_json()))
    assert carried.read_bytes() == report.read_bytes()


def test_every_landmark_of_a_hall_is_drawn_and_listed(tmp_path):
    places = np.random.default_rng(0).uniform(0, 100, (200, 2)) + SITE.positions[0]
    hall = LandmarkMap([f"L{index}" for index in range(200)], places)
    report = write(tmp_path, short_run(), hall, grid=None)
    site = data_of(report)["site"]
    assert tuple(site["names"]) == hall.ids
    assert np.all(site["landmarks"].reshape(-1, 2) <= site["extent"][2:])
    assert re.findall(r"<td>(L\d+)</td>", report.read_text("utf-8")) == list(hall.ids)


def test_a_drive_through_a_corner_of_a_large_site_is_first_shown_from_close(report, tmp_path):
    small = data_of(report)["site"]
    assert np.array_equal(small["drive"], small["extent"])
    cells = np.tile(GRID.cells, (20, 20))
    large = data_of(write(tmp_path, short_run(), grid=replace(GRID, cells=cells)))["site"]
    assert np.ptp(large["drive"][::2]) < 11 and np.ptp(large["extent"][::2]) > 100


def test_without_ground_truth_the_page_leads_with_the_published_spread(tmp_path):
    results = [result for result, _ in short_run()]
    with open_results(tmp_path, Replay("bag", Settings(), SITE, Faults())) as record:
        for result in results:
            record.add(result)
    text = (tmp_path / "report.html").read_text("utf-8")
    spread = np.sqrt(np.trace(results[-1].localization.covariance[:2, :2]))
    assert "RMSE" not in text and f"{100 * spread:.2f} cm" in text


def test_a_late_start_says_where_the_pose_came_and_does_not_doubt_the_map(tmp_path):
    scans = [scan_at(float(second), lost=second < 12) for second in range(100)]
    for index, (result, truth) in enumerate(scans[:12]):
        doubting = replace(result.localization, reason="nothing fits; it may be another site's")
        scans[index] = replace(result, localization=doubting), truth
    write(tmp_path, scans)
    (warning,) = warnings(json.loads((tmp_path / "metrics.json").read_text()))
    x, y, _ = scans[12][0].localization.pose
    assert warning.startswith("No pose for the first 12 s: nothing fits. The pose was found")
    assert f"({x:.1f}, {y:.1f})" in warning


def test_an_hour_fits_in_10_mb_and_keeps_what_went_wrong(tmp_path):
    good, lost = scan_at(0.0), scan_at(0.0, lost=True)
    outage, spike = range(20_001, 20_301), 40_007

    def hour():
        for index in range(54_000):
            (result, truth), time = lost if index in outage else good, index / 15
            pose = truth.pose._replace(y=truth.pose.y + (index == spike))
            found = replace(result.localization, time=time)
            yield replace(result, localization=found), TruePose(time, pose)

    noise = np.random.default_rng(0).integers(-1, 2, (2500, 2500), dtype=np.int8)
    report = write(tmp_path, hour(), grid=replace(GRID, cells=noise))
    kept = data_of(report)["moments"]["scans"]
    assert report.stat().st_size < 10e6
    assert {*outage, spike} <= set(kept.tolist()) and np.diff(kept).max() <= 128


def test_a_run_of_no_scan_or_of_one_has_a_page(tmp_path):
    assert "viewer-data" not in write(tmp_path / "none", []).read_text("utf-8")
    assert len(data_of(write(tmp_path / "one", short_run()[:1]))["moments"]["scans"]) == 1


def troubled_run():
    """Forty seconds beside a wall that the grid has. The clock is at 12:00:00 UTC at the start."""
    scans = []
    for index in range(400):
        second = index / 10
        result, _ = scan_at(second, lost=(5 <= second < 8 and index % 10 > 0))
        found = replace(result.localization, time=NOON + second, external_weights=(1.0,))
        if 15 <= second < 19:
            found = replace(found, pose=found.pose._replace(x=found.pose.x + 2))
        if index in (150, 190):
            found = replace(found, jump=2.0, external_weights=(0.01,))
        if 25 <= second < 27 or index == 300:
            found = replace(found, status=Status.DEAD_RECKONING)
        if not 33 < second < 37:
            scans.append(replace(result, localization=found))
    return scans


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    out = tmp_path_factory.mktemp("troubled")
    wall = Grid(
        np.full((200, 1), OCCUPIED, dtype=np.int8), 0.05, Pose(CORNER.real - 3, CORNER.imag)
    )
    run = Replay("bag", Settings(), SITE, Faults(), grid=wall, external_topic="/tags")
    with open_results(out, replace(run, clock=BagClock(start=NOON - 100))) as record:
        for result in troubled_run():
            record.add(result)
    return out / "report.html", record.metrics


def test_each_trouble_is_one_moment_with_its_time_and_its_length(troubled):
    _, metrics = troubled
    found = [(each["kind"], each["seconds"], each["duration"]) for each in metrics["highlights"]]
    kinds, starts, durations = zip(*found, strict=True)
    assert kinds == ("jump", "lost", "poor_fit", "dead_reckoning", "no_scans", "jump")
    assert starts == pytest.approx([115, 105.1, 115, 125, 133, 119], abs=0.25)
    assert durations == pytest.approx([0, 2.9, 4, 2, 4, 0], abs=0.45)
    jump = metrics["jumps"][0]
    assert datetime.fromisoformat(jump["time"]).timestamp() == NOON + 15 and jump["distance"] == 2
    assert "100% before, and 0% after" in metrics["highlights"][0]["description"]
    assert metrics["scan_fit"] == pytest.approx(1 - 40 / metrics["posed_scans"])


def test_the_external_poses_rate_and_weights_are_reported(troubled):
    report, metrics = troubled
    external = metrics["external"]
    assert (external["used"], external["under_half_weight"]) == (361, 2)
    assert "361 (9.0 Hz)" in report.read_text("utf-8")
    assert np.sum(data_of(report)["series"]["externalWeights"] < 0.5) == 2


def test_a_click_on_a_moment_in_a_browser_shows_it_by_the_time_of_day(browser, troubled):
    page = browser.new_page(offline=True)
    page.goto(troubled[0].as_uri())
    assert "115.00 s" in page.inner_text("#readout") and "fit 0%" in page.inner_text("#readout")
    time_of_day = f"{datetime.fromtimestamp(NOON + 25):%H:%M:%S}"
    page.click(f"a:text('{time_of_day}')")
    assert page.inner_text("#readout").startswith(f"{time_of_day}.0, 125.00 s, scan 251 · dead")
    page.close()


def test_a_pose_that_comes_late_is_not_also_said_to_fit_nowhere(tmp_path):
    scans = [scan_at(float(second), lost=second < 28) for second in range(30)]
    write(tmp_path / "late", scans)
    write(tmp_path / "never", scans[:28])
    late, never = (
        json.loads((tmp_path / n / "metrics.json").read_text()) for n in ("late", "never")
    )
    assert [finding["cause"] for finding in never["diagnosis"]] == ["no_fit"]
    assert not late["diagnosis"] and "The pose was found" in warnings(late)[0]
