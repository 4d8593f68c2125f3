"""Names a mistake in the set-up, live and offline, by testing it against a sample of the scans."""

from betamhe_ros.diagnosis.causes import diagnose
from betamhe_ros.diagnosis.findings import Finding, Installation
from betamhe_ros.diagnosis.monitor import SetupMonitor
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanSample

__all__ = ["Finding", "Installation", "LocalizedScan", "ScanSample", "SetupMonitor", "diagnose"]
