"""Every setting of the two live nodes. The defaults describe the paper's warehouse vehicle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from betamhe_ros.declaration import SettingGroup, Value, check_names, setting
from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_COORDINATE

ESTIMATORS = ("beta-mhe", "mhe", "ekf", "gated-ekf", "ukf")


@dataclass(frozen=True)
class DetectorSettings(SettingGroup):
    """How `lidar_node` finds cones."""

    cone_radius: float = setting(0.058, "A cone's radius at beam height.", "m", 0.005, 1.0)
    cluster_gap: float = setting(
        0.15, "Returns further apart than this belong to different objects.", "m", 0.01, 2.0
    )
    min_points: int = setting(2, "The fewest returns that make a detection.", "", 1, 100)
    min_intensity: float = setting(
        0.0,
        "Above 0, only returns at least this bright make a landmark, and one is enough.",
        "",
        0.0,
        1e9,
    )
    min_height: float = setting(
        -0.15, "A cloud is cut below this height, measured from the lidar.", "m", -20.0, 20.0
    )
    max_height: float = setting(
        0.15, "A cloud is cut above this height, measured from the lidar.", "m", -20.0, 20.0
    )
    extra_topics: str = setting(
        "", "The topics of further lidars, scans or clouds, with commas between.", live=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_height >= self.max_height:
            raise InputError(
                f"min_height ({self.min_height:g}) must be below max_height ({self.max_height:g})"
            )


@dataclass(frozen=True)
class LocalizerSettings(SettingGroup):
    """How `estimator_node` turns detections and velocities into a pose."""

    # The estimator
    estimator: str = setting("beta-mhe", "β-MHE, or one of its baselines.", choices=ESTIMATORS)
    beta: float = setting(
        0.1,
        "How soon a residual stops counting: its weight halves at sqrt(1.39 / beta) standard "
        "deviations. 0 is plain MHE.",
        "",
        0.0,
        1.0,
        below_high=True,
    )
    horizon: int = setting(3, "How many scans are solved for together.", "scans", 1, 200)
    loss: str = setting(
        "component",
        "Weigh each value alone, or all values of a scan together as the paper does.",
        choices=("component", "joint"),
    )
    arrival_cost: str = setting(
        "ekf", "The filter that sums up the scans before the horizon.", choices=("ekf", "ukf")
    )

    # The site
    map_file: str = setting(
        "",
        "A CSV file of id,x,y. Empty: the warehouse's three cones, or no landmarks if there is "
        "a grid.",
    )
    grid_file: str = setting("", "An occupancy grid: the YAML file of map_server's format.")
    grid_topic: str = setting(
        "", "A latched OccupancyGrid. Each grid on it replaces the one before.", live=False
    )
    initial_pose: tuple[float, ...] = setting(
        (),
        "[x, y, yaw] at the start. Empty: found from the landmarks or the grid.",
        "m, m, rad",
        -MAX_COORDINATE,
        MAX_COORDINATE,
        length=3,
        live=False,
    )
    max_range: float = setting(
        15.0, "Landmarks further from the lidar than this are not looked for.", "m", 0.5, 200.0
    )
    laser_min_range: float = setting(
        -1.0, "Nearer returns are left out. 0 or less: none are.", "m", -1e9, 1e9, live=False
    )
    laser_max_range: float = setting(
        -1.0, "Further returns are left out. 0 or less: none are.", "m", -1e9, 1e9, live=False
    )

    # Noise, as standard deviations. The paper's, with its figures per step turned into per √s.
    # It gives the drift along the map's axes, so the larger figure serves for both of ours.
    range_noise: float = setting(0.026, "Standard deviation of a range.", "m", 1e-4, 10.0)
    bearing_noise: float = setting(0.0106, "Standard deviation of a bearing.", "rad", 1e-5, 1.0)
    forward_noise: float = setting(
        0.0217,
        "Drift along the heading after 1 s of dead reckoning.",
        "m/√s",
        1e-4,
        10.0,
        automatic=True,
    )
    sideways_noise: float = setting(
        0.0217,
        "Drift across the heading after 1 s of dead reckoning.",
        "m/√s",
        1e-4,
        10.0,
        automatic=True,
    )
    turn_noise: float = setting(
        0.0159,
        "Drift of the heading after 1 s of dead reckoning.",
        "rad/√s",
        1e-4,
        10.0,
        automatic=True,
    )
    lasting_position_noise: float = setting(
        0.02,
        "The least error in x and in y that lasts across scans, such as the map's. It widens the "
        "published covariance and does not move the pose.",
        "m",
        0.0,
        10.0,
    )
    lasting_heading_noise: float = setting(
        0.007, "The least error in the heading that lasts across scans.", "rad", 0.0, 1.0
    )

    # Calibration
    lidar_mounting: tuple[float, ...] = setting(
        (),
        "[x, y, yaw] of the lidar in the base frame. Empty: from /tf_static, or failing that "
        "the warehouse vehicle's 0.33 m ahead.",
        "m, m, rad",
        -100.0,
        100.0,
        length=3,
    )
    lidar_upside_down: bool = setting(False, "Whether the lidar of lidar_mounting is upside down.")
    lidar_delay: float = setting(0.0, "How long before its stamp a scan is taken.", "s", -1.0, 1.0)
    range_scale: float = setting(
        1.0,
        "True range = range_scale × range + range_offset, for landmarks and walls alike.",
        "",
        0.5,
        2.0,
    )
    range_offset: float = setting(0.0, "See range_scale.", "m", -1.0, 1.0)
    speed_scale: float = setting(
        1.0, "True speed = speed_scale × speed + speed_bias.", "", 0.1, 10.0
    )
    speed_bias: float = setting(0.0, "See speed_scale.", "m/s", -1.0, 1.0)
    turn_scale: float = setting(
        1.0, "True turn rate = turn_scale × rate + turn_bias.", "", 0.1, 10.0
    )
    turn_bias: float = setting(0.0, "See turn_scale.", "rad/s", -1.0, 1.0)
    odometry_yaw: float = setting(
        0.0,
        "The direction in which the vehicle really goes when it goes straight ahead.",
        "rad",
        -3.15,
        3.15,
    )
    odometry_delay: float = setting(
        0.0,
        "How long before its time a velocity is true. Negative for commands that the wheels "
        "follow late.",
        "s",
        -1.0,
        1.0,
    )

    # When to stop believing
    max_speed: float = setting(10.0, "A faster velocity is dropped as absurd.", "m/s", 0.01, 100.0)
    max_turn_rate: float = setting(
        10.0, "A faster turn is dropped as absurd.", "rad/s", 0.01, 100.0
    )
    velocity_timeout: float = setting(
        0.5, "How long the last velocity holds. After that it is zero, and unsure.", "s", 0.01, 60.0
    )
    dead_reckoning_timeout: float = setting(
        3.0,
        "How long the pose lasts with neither the map nor scan matching.",
        "s",
        0.0,
        3600.0,
        automatic=True,
    )
    scan_matching_timeout: float = setting(
        60.0,
        "How long the vehicle's own scans may carry the pose while the map confirms nothing. "
        "At 0 they carry none, and dead_reckoning_timeout and max_drift alone apply.",
        "s",
        0.0,
        86_400.0,
        automatic=True,
    )
    max_drift: float = setting(
        0.12,
        "The pose is lost once its standard deviation has grown by this much since the map or "
        "scan matching last fixed it.",
        "m",
        0.001,
        100.0,
        automatic=True,
    )
    moved_distance: float = setting(
        0.15,
        "A landmark that keeps being seen this far from its place stops counting.",
        "m",
        0.01,
        10.0,
    )

    @property
    def has_grid(self) -> bool:
        return bool(self.grid_file or self.grid_topic)


@dataclass(frozen=True)
class FrameSettings(SettingGroup):
    """How `estimator_node` meets the rest of the vehicle's TF tree (REP 105)."""

    map_frame: str = setting("map", "The frame of the landmarks and the pose.", live=False)
    odom_frame: str = setting("odom", "The frame of the vehicle's odometry.", live=False)
    base_frame: str = setting(
        "base_link",
        "The frame whose pose is estimated. Unless it is set, base_footprint serves on a vehicle "
        "that has no base_link.",
        live=False,
        automatic=True,
    )
    publish_tf: str = setting(
        "auto",
        "Which frame to place in the map: odom, base, none, or auto for odom where odometry "
        "comes and base where it does not.",
        choices=("auto", "odom", "base", "none"),
        live=False,
    )
    transform_tolerance: float = setting(0.2, "How far map → odom is post-dated.", "s", 0.0, 10.0)
    tf_when_lost: str = setting(
        "none",
        "While lost, send no map → odom, so that Nav2 stops, or hold the last one, as AMCL does.",
        choices=("none", "hold"),
        live=False,
    )
    odometry_source: str = setting(
        "auto",
        "Which odometry wins where both the topic and TF have it. auto: TF in a node named amcl, "
        "and else the topic.",
        choices=("auto", "topic", "tf"),
        live=False,
    )


@dataclass(frozen=True)
class IncidentSettings(SettingGroup):
    """The incident recorder of `estimator_node`. Only a running node has a use for these."""

    incident_dir: str = setting(
        "", "The folder in which incidents are saved. Empty: the recorder is off."
    )
    incident_seconds: float = setting(
        60.0, "How far back from its cause an incident reaches.", "s", 0.1, 3600.0
    )
    max_incidents: int = setting(
        20, "Beyond this many incidents, the node deletes its oldest.", "", 1, 10_000
    )
    max_incident_megabytes: float = setting(
        500.0,
        "Beyond this size of all its incidents together, the node deletes its oldest.",
        "MB",
        0.0,
        1e6,
    )


@dataclass(frozen=True)
class Settings:
    """Everything that a parameter file holds. No name occurs in two groups."""

    detector: DetectorSettings = field(default_factory=DetectorSettings)
    localizer: LocalizerSettings = field(default_factory=LocalizerSettings)
    frames: FrameSettings = field(default_factory=FrameSettings)

    def values(self) -> dict[str, Value]:
        return self.detector.values() | self.localizer.values() | self.frames.values()

    def chosen(self) -> dict[str, Value]:
        return self.detector.chosen() | self.localizer.chosen() | self.frames.chosen()

    def updated(self, changes: Mapping[str, object]) -> Settings:
        """A copy with `changes`, each given to the group that declares it."""
        check_names(changes, self.values())

        def share(group: SettingGroup) -> dict[str, object]:
            return {name: value for name, value in changes.items() if name in group.declared()}

        return Settings(
            self.detector.updated(share(self.detector)),
            self.localizer.updated(share(self.localizer)),
            self.frames.updated(share(self.frames)),
        )


def with_usual_estimator(settings: LocalizerSettings) -> LocalizerSettings:
    """For a localizer that only has to find the landmarks, whichever estimator is on trial."""
    usual = LocalizerSettings().values()
    return settings.updated({n: usual[n] for n in ("estimator", "beta", "horizon", "loss")})
