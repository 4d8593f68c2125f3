from pathlib import Path

import pytest
import yaml
from support.launch_files import ROOT

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.maps import read_map
from betamhe_ros.formats.parameters import parameters_text, read_parameters
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.settings import Settings

BODY = "  ros__parameters:\n    beta: 1e-4\n    horizon: 7\n"
FORMS = {
    "wildcard": "/**:\n" + BODY,
    "node name": "estimator_node:\n" + BODY,
    "namespace": "/robot/estimator_node:\n" + BODY + "    use_sim_time: true\n",
    "renamed node": "localizer:\n" + BODY,
    "beside other nodes": f"amcl:\n  ros__parameters:\n    z_hit: 2\n/**:\n{BODY}    autostart: on",
    "with what only a node uses": "/**:\n" + BODY + "    autostart: false\n    scan_topic: scan",
    "node over wildcard": "estimator_node:\n" + BODY + "/**:\n  ros__parameters:\n    beta: 0\n",
}


def read(folder, text, encoding="utf-8"):
    (folder / "params.yaml").write_text(text, encoding=encoding)
    return read_parameters(folder / "params.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(tmp_path, form, encoding):
    assert read(tmp_path, FORMS[form], encoding) == {"beta": 1e-4, "horizon": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("/**:\n" + BODY.replace("horizon", "horizn"), "line 4.*the nearest is 'horizon'"),
        ("/**:\n" + BODY.replace("1e-4", "1"), r"line 3: beta must be a number in \[0, 1\)"),
        ("/**:\n" + BODY + "    beta: 0\n", "line 5: beta is already set on line 3"),
        ("/**:\n" + BODY.replace("__", "_"), "two underscores"),
        ("/**:\n" + BODY.replace("    ", "\t"), "spaces, not tabs"),
        ("beta: 0.1\n", "must stand under a node's name"),
        ("", "it is empty"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


NAV2 = """
amcl:
  ros__parameters:
    alpha1: 0.2
    base_frame_id: base_footprint
    laser_max_range: 100.0
    map_topic: map
    a_plugin: {name: 1}
    set_initial_pose: True
    initial_pose: {x: 1.5, yaw: 1e-1}
    transform_tolerance: 1.0
bt_navigator:
  ros__parameters:
    transform_tolerance: 0.1
"""


def test_the_amcl_section_of_a_nav2_file_is_read_in_our_words(tmp_path):
    expected = {
        "base_frame": "base_footprint",
        "initial_pose": (1.5, 0, 0.1),
        "laser_max_range": 100,
        "odometry_source": "tf",
        "transform_tolerance": 1,
    }
    assert read(tmp_path, NAV2) == expected
    assert read(tmp_path, NAV2.replace("alpha1", "beta")) == expected | {"beta": 0.2}


def test_beside_our_own_section_that_of_the_real_amcl_is_passed_over(tmp_path):
    assert read(tmp_path, f"{NAV2}estimator_node:\n{BODY}") == {"beta": 1e-4, "horizon": 7}


def test_what_is_written_comes_back_whole_and_typed_for_ros(tmp_path):
    settings = Settings().updated(
        {"beta": "1e-5", "initial_pose": "1,2,3", "map_file": "/a: b#.csv"}
    )
    text = parameters_text(settings)
    assert Settings().updated(read(tmp_path, text)) == settings
    assert yaml.safe_load(text)["/**"]["ros__parameters"]["beta"] == 1e-5


def test_the_shipped_warehouse_file_holds_the_defaults_and_the_map_beside_it_too():
    values = read_parameters(ROOT / "config" / "warehouse.yaml")
    shipped = read_map(ROOT / "config" / "warehouse_landmarks.csv")
    assert shipped.positions.tolist() == warehouse_map().positions.tolist()
    assert Settings().updated(values) == Settings()


AUTOMATIC = {
    "dead_reckoning_timeout", "max_drift", "scan_matching_timeout", "base_frame",
    "forward_noise", "sideways_noise", "turn_noise",
}  # fmt: skip


@pytest.mark.parametrize("given", [{}, {"max_drift": 0.12, "base_frame": "base_link"}])
def test_an_automatic_setting_is_written_only_if_it_was_set_even_to_its_default(tmp_path, given):
    written = read(tmp_path, parameters_text(Settings().updated(given)))
    assert AUTOMATIC & written.keys() == given.keys()
    assert AUTOMATIC & Settings().updated(written).chosen().keys() == given.keys()


@pytest.mark.parametrize("name", ["warehouse", "nav2"])
def test_a_shipped_file_sets_no_automatic_setting(name):
    assert not AUTOMATIC & read_parameters(ROOT / "config" / f"{name}.yaml").keys()


def test_a_file_finds_its_maps_once_the_folders_have_moved_together(tmp_path):
    (tmp_path / "desk" / "map").mkdir(parents=True)
    (tmp_path / "desk" / "map" / "landmarks.csv").write_text("the map")
    (tmp_path / "link").symlink_to(tmp_path / "desk" / "map")
    settings = Settings().updated({"map_file": str(tmp_path / "link" / "landmarks.csv")})
    with output_folder(tmp_path / "desk" / "tune") as staging:
        (staging / "params.yaml").write_text(parameters_text(settings, staging))
    vehicle = (tmp_path / "desk").rename(tmp_path / "vehicle")
    assert (
        Path(read_parameters(vehicle / "tune" / "params.yaml")["map_file"]).read_text() == "the map"
    )
