import pytest

from betamhe_ros.errors import InputError
from betamhe_ros.formats import amcl
from betamhe_ros.settings import Settings


def test_amcls_names_become_ours_and_ours_win():
    given = {
        "global_frame_id": "site", "odom_frame_id": "wheels", "base_frame_id": "foot",
        "map_topic": "floor", "tf_broadcast": False, "set_initial_pose": True,
        "initial_pose.x": 1, "initial_pose.yaw": "0.5", "initial_pose.z": 9.0,
        "max_particles": 2000, "base_frame": "body",
    }  # fmt: skip
    assert amcl.in_our_words(given) == {
        "map_frame": "site", "odom_frame": "wheels", "base_frame": "body", "grid_topic": "floor",
        "tf_broadcast": False, "initial_pose": [1.0, 0.0, 0.5],
    }  # fmt: skip
    assert amcl.without_effect(given) == [
        "these parameters of AMCL have no meaning here: initial_pose.z, max_particles"
    ]


def test_a_start_pose_that_amcl_would_not_use_is_not_used_and_that_is_said():
    assert amcl.in_our_words({"initial_pose.x": 1.0}) == {}
    assert "set_initial_pose" in amcl.without_effect({"initial_pose.x": 1.0})[0]


@pytest.mark.parametrize("name", ["initial_pose.y", "tf_broadcast"])
def test_a_bad_value_is_refused_under_the_name_that_the_user_wrote(name):
    with pytest.raises(InputError, match=f"{name} must be"):
        amcl.in_our_words({"set_initial_pose": True, name: "nan"})


def test_no_name_of_amcls_hides_one_of_ours():
    ours = {*Settings().values(), *amcl.Nav2Settings.declared()}
    assert not ours & {*amcl.HONOURED, *amcl.MEANINGLESS}
    assert {*amcl.SYNONYMS.values(), *amcl.amcl_defaults({})} <= ours
