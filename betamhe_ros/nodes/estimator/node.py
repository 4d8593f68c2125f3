"""`estimator_node`: a managed node, which under the name amcl takes AMCL's place in Nav2."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import Future

from betamhe_ros.errors import InputError
from betamhe_ros.formats import amcl
from betamhe_ros.formats.parameters import MAP_FILES
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.nodes.diagnostics import Diagnostics, Health
from betamhe_ros.nodes.estimator.incidents.service import offer_save_incident
from betamhe_ros.nodes.estimator.incidents.writing import BackgroundWriter, WriteOutcome
from betamhe_ros.nodes.estimator.inputs.maps import read_maps
from betamhe_ros.nodes.estimator.lifecycle import ManagedNode
from betamhe_ros.nodes.estimator.outputs.health import verdict
from betamhe_ros.nodes.estimator.pipeline import Pipeline
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import (
    DetectorSettings,
    FrameSettings,
    IncidentSettings,
    LocalizerSettings,
    Settings,
)

# A replay has no manager, and its scans go through `outlier_node`. It may run with a vehicle's
# parameter file, and must then touch neither that vehicle's saved pose nor its incidents.
_NAV2_IN_A_REPLAY = {
    "autostart": True,
    "scan_topic": "",
    "save_pose_rate": 0.0,
    "initialize_at_saved_pose": False,
}
_INCIDENTS_IN_A_REPLAY = {"incident_dir": ""}


class EstimatorNode(ManagedNode):
    """Holds what outlasts a cleanup: the parameters, the diagnostics and unwritten incidents.

    All else is the pipeline's.
    """

    def __init__(self) -> None:
        super().__init__("estimator_node", self._build_pipeline)
        self._pipeline: Pipeline | None = None
        self._last_pose: Pose | None = None
        self._declare_parameters()
        self._diagnostics = Diagnostics(self, self._check, self._all_dropped)
        self._incident_writer = BackgroundWriter(self.get_logger())
        self.resources.callback(self._incident_writer.close)
        offer_save_incident(self, self._save_incident)
        if self._nav2.autostart:
            self.start()
        else:
            self.get_logger().info("waiting to be configured, since autostart is false")

    def clean_up(self) -> None:
        super().clean_up()
        if self._pipeline and not self._nav2.always_reset_initial_pose:
            self._last_pose = self._pipeline.last_pose
        self._pipeline = None

    def _declare_parameters(self) -> None:
        parameters = self.parameters
        self._change_nav2(parameters.declare(amcl.Nav2Settings, self._change_nav2))
        self._change_incidents(parameters.declare(IncidentSettings, self._change_incidents))
        detector = DetectorSettings()
        if self._nav2.scan_topic:
            detector = parameters.declare(DetectorSettings, self._change)
        localizer = parameters.declare(LocalizerSettings, self._change)
        self._settings = Settings(detector, localizer, parameters.declare(FrameSettings))
        if self.get_name() == amcl.AMCL:
            parameters.declare_synonyms(amcl.SYNONYMS)
        parameters.accept_changes(together=MAP_FILES)
        for remark in amcl.without_effect(parameters.overrides.written):
            self.get_logger().warning(remark)

    def _change(self, group: DetectorSettings | LocalizerSettings) -> None:
        """Raise `InputError`, and change nothing, if a map that the group names cannot be read."""
        settings = self._settings.updated(group.chosen())
        before = self._settings.values()
        after = settings.values()
        new_floor = None
        if any(before[name] != after[name] for name in MAP_FILES):
            new_floor = read_maps(self, settings.localizer)
        self._settings = settings
        if self._pipeline:
            self._pipeline.configure(settings, new_floor)

    def _change_nav2(self, nav2: amcl.Nav2Settings) -> None:
        self._nav2: amcl.Nav2Settings = nav2.updated(_NAV2_IN_A_REPLAY if self.lossless else {})
        if self._pipeline:
            self._pipeline.configure_nav2(self._nav2)

    def _change_incidents(self, incidents: IncidentSettings) -> None:
        self._incidents = incidents.updated(_INCIDENTS_IN_A_REPLAY if self.lossless else {})
        if self._pipeline:
            self._pipeline.recorder.configure(self._incidents)

    def _build_pipeline(self) -> Pipeline:
        self._pipeline = Pipeline(
            self,
            self._settings,
            self._nav2,
            self._incidents,
            self._incident_writer,
            on_news=self._diagnostics.publish,
        )
        if self._last_pose:
            self._pipeline.resume_from(self._last_pose)
        return self._pipeline

    def _save_incident(self) -> Future[WriteOutcome]:
        if self._pipeline is None:
            raise InputError(f"the node is {self.state}")
        return self._pipeline.recorder.save_now()

    def _check(self) -> Health:
        if self._pipeline and self.state == "active":
            health = self._pipeline.health.check()
        else:
            health = Health(verdict(Localization(0.0, Status.LOST)))
            health.warnings.append(f"the node is {self.state}")
            if self.failure:
                health.errors.append(f"its last transition failed: {self.failure}")
        health.values["lifecycle state"] = self.state
        return health

    def _all_dropped(self) -> Counter[str]:
        return self._pipeline.dropped if self._pipeline else self.dropped
