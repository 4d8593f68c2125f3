"""The errors of a pose that more scans do not average away, and that the filter so leaves out."""

from __future__ import annotations

from betamhe_ros.localization.track import Track
from betamhe_ros.preprocessing.preprocessor import Preprocessor
from betamhe_ros.registration.gaussian import at_least
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings


def lasting_covariance(
    track: Track, preprocessor: Preprocessor, settings: LocalizerSettings
) -> Floats:
    """The map's error, or the settings' floor, and the speed times the doubt about the stamp."""
    floors = settings.lasting_position_noise, settings.lasting_heading_noise
    covariance = at_least(track.map_covariance, *floors)
    return covariance + preprocessor.stamp_covariance(track.state.pose.yaw)
