"""What is wrong with a set-up. Each usual mistake is tested against a sample of the data."""

from betamhe_ros.diagnosis.causes import diagnose
from betamhe_ros.diagnosis.evidence import Finding, Sample, Setup
from betamhe_ros.diagnosis.patterns import is_mirrored
from betamhe_ros.diagnosis.watch import Watch

__all__ = ["Finding", "Sample", "Setup", "Watch", "diagnose", "is_mirrored"]
