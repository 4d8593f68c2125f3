"""The diagnosis of a localizer that is running on a vehicle."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence

from betamhe_ros.diagnosis.causes import HEALTHY_SHARE, NOTHING_FITS, diagnose
from betamhe_ros.diagnosis.findings import MIN_WINS, Finding, Installation
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanPair, ScanSample, tracking_share
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localization.view import LocalizerView
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting

_MIN_SCANS = 2 * MIN_WINS  # 6 s, in which a localizer that is set up rightly finds itself
_ENOUGH_PAIRS = 32  # some metres of driving, after which a healthy run is tested once
_REST = 5.0  # s between two tests at least
_REST_FACTOR = 50  # the rest grows by this many times what the last test took


class SetupMonitor:
    """Tests the set-up in the background, until a drive has shown it to be right.

    From then on it costs nothing, until the settings or the grid change.
    """

    def __init__(self, localizer: LocalizerView) -> None:
        self._localizer = localizer
        self._tf_mounting: Mounting | None = None
        self._case = self._new_case()
        self._tester: threading.Thread | None = None

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """What TF says of the lidar."""
        self._tf_mounting = mounting if isinstance(mounting, Mounting) else None

    def observe(self, detections: Detections, localization: Localization) -> None:
        if not self._case.closed:
            localizer = self._localizer
            self._case.sample.add(
                LocalizedScan(detections, localizer.mounting, localization), localizer.velocity
            )

    def findings(self) -> list[Finding]:
        """Those of the last test. Starts the next one if it is due, and does not wait for it."""
        localizer = self._localizer
        case = self._case
        if case.setup.settings != localizer.settings or case.setup.grid is not localizer.grid:
            case = self._new_case()
            self._case = case
        if not (self._tester and self._tester.is_alive()) and case.is_due():
            setup = Installation(
                localizer.settings, localizer.landmarks, localizer.grid, self._tf_mounting
            )
            evidence = (case.sample.scans, case.sample.pairs, setup)
            self._tester = threading.Thread(target=case.test, args=evidence, name="diagnosis")
            self._tester.start()
        return case.findings

    def wait(self) -> None:
        """Until the test that is under way has ended."""
        if self._tester:
            self._tester.join()

    def _new_case(self) -> _Case:
        localizer = self._localizer
        return _Case(Installation(localizer.settings, localizer.landmarks, localizer.grid))


class _Case:
    """What is known about one set-up."""

    def __init__(self, setup: Installation) -> None:
        self.setup = setup
        self.sample = ScanSample(recent=True)
        self.findings: list[Finding] = []
        self.closed = False
        self._has_tracked = False  # if so, the map is this site's, whatever hides it later
        self._has_matched = False  # if so, a stretch with nothing in view is no mistake
        self._tested: LocalizedScan | None = None  # the newest scan of the last test
        self._next_test = 0.0

    def is_due(self) -> bool:
        scans = self.sample.scans
        if self.closed or len(scans) < _MIN_SCANS or scans[-1] is self._tested:
            return False
        well = tracking_share(scans) >= HEALTHY_SHARE
        self._has_tracked |= well
        self._has_matched |= tracking_share(scans) > 0
        if well and self._tested and not self.findings and len(self.sample.pairs) < _ENOUGH_PAIRS:
            return False
        return time.monotonic() >= self._next_test

    def test(
        self, scans: Sequence[LocalizedScan], pairs: Sequence[ScanPair], setup: Installation
    ) -> None:
        started = time.monotonic()
        self._tested = scans[-1]
        self._next_test = started + _REST
        found = diagnose(scans, pairs, setup, trust_map=self._has_tracked)
        self.findings = [f for f in found if not (self._has_matched and f.cause in NOTHING_FITS)]
        self.closed = self._has_tracked and len(pairs) >= _ENOUGH_PAIRS and not self.findings
        self._next_test += _REST_FACTOR * (time.monotonic() - started)
