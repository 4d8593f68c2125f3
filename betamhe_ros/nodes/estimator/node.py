"""`estimator_node`: a managed node, which under the name amcl takes AMCL's place in Nav2."""

from __future__ import annotations

from collections import Counter

from betamhe_ros.formats import amcl
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.nodes.diagnostics import Diagnostics, Health
from betamhe_ros.nodes.estimator.lifecycle import ManagedNode
from betamhe_ros.nodes.estimator.outputs.health import verdict
from betamhe_ros.nodes.estimator.pipeline import Pipeline
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import (
    DetectorSettings,
    FrameSettings,
    LocalizerSettings,
    Settings,
)


class EstimatorNode(ManagedNode):
    """The parameters and the diagnostics, which last. All else is the pipeline's."""

    def __init__(self) -> None:
        super().__init__("estimator_node", self._build_pipeline)
        self._pipeline: Pipeline | None = None
        self._last_pose: Pose | None = None
        self._declare_parameters()
        self._diagnostics = Diagnostics(self, self._check, self._all_dropped)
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
        self._nav2 = parameters.declare(amcl.Nav2Settings)
        if self.lossless:  # a replay has no manager, and its scans go through `outlier_node`
            self._nav2 = self._nav2.updated({"autostart": True, "scan_topic": ""})
        self._settings = Settings(
            parameters.declare(DetectorSettings, self._change)
            if self._nav2.scan_topic
            else DetectorSettings(),
            parameters.declare(LocalizerSettings, self._change),
            parameters.declare(FrameSettings),
        )
        if self.get_name() == amcl.AMCL:
            parameters.declare_synonyms(amcl.SYNONYMS)
        parameters.accept_changes()
        for remark in amcl.without_effect(parameters.overrides.written):
            self.get_logger().warning(remark)

    def _change(self, group: DetectorSettings | LocalizerSettings) -> None:
        self._settings = self._settings.updated(group.chosen())
        if self._pipeline:
            self._pipeline.configure(self._settings)

    def _build_pipeline(self) -> Pipeline:
        self._pipeline = Pipeline(self, self._settings, self._nav2, self._diagnostics.publish)
        if self._last_pose:
            self._pipeline.start_from(self._last_pose)
        return self._pipeline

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
