"""The parameters of Nav2's AMCL: which have a meaning here, and under what name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from betamhe_ros.declaration import Setting, SettingGroup, setting
from betamhe_ros.limits import MAX_COORDINATE

AMCL = "amcl"  # the node's name in Nav2
SPARE_BASE = "base_link"  # for a vehicle that lacks AMCL's default base frame
_AMCL_SAVED_POSE = "/tmp/amcl_saved_pose"


@dataclass(frozen=True)
class Nav2Settings(SettingGroup):
    """What `estimator_node` needs to take AMCL's place. Only a running node has a use for it."""

    autostart: bool = setting(
        True, "Whether the node activates itself. A lifecycle manager needs false.", live=False
    )
    bond_heartbeat_period: float = setting(
        0.1,
        "How often the lifecycle manager is told that the node lives. 0 or less: never.",
        "s",
        -1.0,
        3600.0,
        live=False,
    )
    scan_topic: str = setting(
        "",
        "A LaserScan that the node reads itself, with the parameters of lidar_node. While it "
        "comes, detections is not used.",
        live=False,
    )
    first_map_only: bool = setting(
        False, "Whether to keep the first grid on grid_topic and pass over later ones.", live=False
    )
    always_reset_initial_pose: bool = setting(
        False,
        "Whether a cleanup forgets the pose. Otherwise it is the next start pose.",
        live=False,
    )
    tf_broadcast: bool = setting(True, "Whether the transform that publish_tf names is sent.")
    save_pose_rate: float = setting(
        0.5, "How often the last published pose is saved. 0 or less: never.", "Hz", -1e9, 1e9
    )
    initialize_at_saved_pose: bool = setting(
        False, "Whether the saved pose is the start pose, where the parameters give none."
    )
    saved_pose_filepath: str = setting(
        "",
        "The file of the saved pose. Empty: one under ROS's home folder, named after the node. "
        "A node named amcl has AMCL's default, /tmp/amcl_saved_pose.",
    )


# AMCL's name, and ours
SYNONYMS = {
    "global_frame_id": "map_frame",
    "odom_frame_id": "odom_frame",
    "base_frame_id": "base_frame",
    "map_topic": "grid_topic",
    "autostart_node": "autostart",
}
_POSE = ("initial_pose.x", "initial_pose.y", "initial_pose.yaw")
HONOURED = (*SYNONYMS, "set_initial_pose", *_POSE)

# The rest of what AMCL declares, from Humble on. Most of it tunes the particle filter.
_OF_THE_MOTION_MODEL = ("alpha1", "alpha2", "alpha3", "alpha4", "alpha5", "robot_model_type")
_OF_THE_LASER_MODEL = (
    "beam_skip_distance",
    "beam_skip_error_threshold",
    "beam_skip_threshold",
    "do_beamskip",
    "lambda_short",
    "laser_likelihood_max_dist",
    "laser_model_type",
    "max_beams",
    "sigma_hit",
    "z_hit",
    "z_max",
    "z_rand",
    "z_short",
)
_OF_THE_PARTICLES = (
    "max_particles",
    "min_particles",
    "pf_err",
    "pf_z",
    "random_seed",
    "resample_interval",
    "recovery_alpha_fast",
    "recovery_alpha_slow",
    "freespace_downsampling",
    "update_min_a",
    "update_min_d",
)
MEANINGLESS = (*_OF_THE_MOTION_MODEL, *_OF_THE_LASER_MODEL, *_OF_THE_PARTICLES, "initial_pose.z")
# What every node of Nav2 declares. These say nothing of localization, so nor is anything said.
PLUMBING = (
    "allow_parameter_qos_overrides",
    "introspection_mode",
    "service_introspection_mode",
    "/bond_disable_heartbeat_timeout",
)
SHARED = ("initial_pose", "laser_min_range", "laser_max_range")  # AMCL's names, and ours as well

_FLAG = Setting(False, "")
_COORDINATE = Setting(0.0, "", low=-MAX_COORDINATE, high=MAX_COORDINATE)


def in_our_words(given: Mapping[str, object]) -> dict[str, object]:
    """`given`, with AMCL's own names translated or left out. Where both are given, ours wins."""
    translated = {ours: given[theirs] for theirs, ours in SYNONYMS.items() if theirs in given}
    if _sets_pose(given):
        translated["initial_pose"] = [_COORDINATE.read(n, given.get(n, 0.0)) for n in _POSE]
    theirs = HONOURED + MEANINGLESS + PLUMBING
    if _overrules_broadcast(given):
        theirs += ("tf_broadcast",)
    return translated | {name: value for name, value in given.items() if name not in theirs}


def without_effect(given: Mapping[str, object]) -> list[str]:
    """Sentences on those of AMCL's parameters in `given` that do nothing."""
    remarks = []
    if unused := sorted(name for name in given if name in MEANINGLESS):
        remarks.append(f"these parameters of AMCL have no meaning here: {', '.join(unused)}")
    if (pose := [name for name in _POSE if name in given]) and not _sets_pose(given):
        remarks.append(f"{', '.join(pose)}: not used unless set_initial_pose is true, as in AMCL")
    if _overrules_broadcast(given):
        remarks.append("tf_broadcast is false, but publish_tf is given too and wins")
    return remarks


def amcl_defaults(given: Mapping[str, object]) -> dict[str, object]:
    """What a node named amcl does unless told otherwise, given the rest in our words."""
    return {
        "scan_topic": "scan",
        "grid_topic": "" if given.get("grid_file") else "map",
        "base_frame": "base_footprint",
        "publish_tf": "odom",
        "transform_tolerance": 1.0,
        "saved_pose_filepath": _AMCL_SAVED_POSE,
    }


def _overrules_broadcast(given: Mapping[str, object]) -> bool:
    is_silenced = not _FLAG.read("tf_broadcast", given.get("tf_broadcast", True))
    return is_silenced and given.get("publish_tf", "none") != "none"


def _sets_pose(given: Mapping[str, object]) -> bool:
    return bool(_FLAG.read("set_initial_pose", given.get("set_initial_pose", False)))
