"""What the localizer saw and said at one scan. As JSON, it carries a replay between nodes."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.formats.tf.placement import Placed
from betamhe_ros.localization.outputs import (
    LandmarkFault,
    Localization,
    Sighting,
    Status,
    WallChanges,
)
from betamhe_ros.localization.view import LocalizerView
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Returns, Velocity
from betamhe_ros.registration.geometry import Floats, Pose

_POINT = "<c16"
_DELAY = "<f4"


@dataclass(frozen=True, slots=True)
class Seen:
    """What the localizer had to go by."""

    detections: Detections
    mounting: Mounting
    velocity: Velocity
    # How long after the scan's stamp each return was taken, as far as the localizer has learnt.
    # One value stands for all.
    delays: Floats | None = None

    @classmethod
    def of(cls, localizer: LocalizerView, detections: Detections) -> Seen:
        delays = np.zeros(1)
        if detections.returns is not None and detections.returns.lags is not None:
            delays = localizer.sweep_timing(detections.frame).lags(detections.returns.lags)
        delays = delays - localizer.settings.lidar_delay
        return cls(detections, localizer.mounting, localizer.velocity, delays)


@dataclass(frozen=True, slots=True)
class ScanResult:
    localization: Localization | None  # None for a scan that was dropped
    faults: tuple[LandmarkFault, ...]
    dropped: Mapping[str, int]  # since the start, by cause
    motion_source: str
    seen: Seen | None = None
    warnings: tuple[str, ...] = ()
    wall_changes: WallChanges | None = None  # only now and then
    transforms: tuple[Placed, ...] = ()  # that a node has sent on TF since its last result

    @classmethod
    def of(
        cls,
        localizer: LocalizerView,
        detections: Detections,
        found: Localization | None,
        dropped: Mapping[str, int],
        walls: bool = False,
    ) -> ScanResult:
        """Right after `localizer` has made `found` of `detections`."""
        return cls(
            found,
            localizer.faults,
            dropped,
            localizer.motion_source,
            Seen.of(localizer, detections) if found else None,
            localizer.warnings,
            localizer.wall_changes if walls else None,
        )

    def to_json(self) -> str:
        walls = self.wall_changes
        return json.dumps(
            {
                "localization": self.localization and _localization_fields(self.localization),
                "faults": [
                    (f.id, None if f.offset is None else (f.offset.real, f.offset.imag))
                    for f in self.faults
                ],
                "dropped": self.dropped,
                "motion_source": self.motion_source,
                "seen": self.seen and _seen_fields(self.seen),
                "warnings": self.warnings,
                "wall_changes": walls
                and (_encoded(walls.gone), _encoded(walls.appeared), walls.size),
                "transforms": self.transforms,
            }
        )

    @classmethod
    def from_json(cls, text: str) -> ScanResult:
        fields = json.loads(text)
        found, seen, walls = map(fields.get, ("localization", "seen", "wall_changes"))
        return cls(
            found and _read_localization(found),
            tuple(LandmarkFault(name, off and complex(*off)) for name, off in fields["faults"]),
            fields["dropped"],
            fields["motion_source"],
            seen and _read_seen(seen, found["time"]),
            tuple(fields.get("warnings", ())),
            walls and WallChanges(_decoded(walls[0]), _decoded(walls[1]), walls[2]),
            tuple(
                Placed(child, Pose(*pose), *rest)
                for child, pose, *rest in fields.get("transforms", ())
            ),
        )


def _localization_fields(found: Localization) -> dict[str, Any]:
    return {
        "time": found.time,
        "status": found.status.value,
        "pose": found.pose,
        "covariance": None if found.covariance is None else found.covariance.tolist(),
        "reason": found.reason,
        "sightings": found.sightings,
        "reliability": float(found.reliability),
        "jump": float(found.jump),
        "external_weights": [float(weight) for weight in found.external_weights],
    }


def _read_localization(fields: Mapping[str, Any]) -> Localization:
    return Localization(
        fields["time"],
        Status(fields["status"]),
        fields["pose"] and Pose(*fields["pose"]),
        fields["covariance"] and np.array(fields["covariance"]),
        fields["reason"],
        tuple(Sighting(*sighting) for sighting in fields["sightings"]),
        reliability=fields.get("reliability", 0.0),
        jump=fields["jump"],
        external_weights=tuple(fields["external_weights"]),
    )


def _seen_fields(seen: Seen) -> dict[str, Any]:
    detections = seen.detections
    returns = detections.returns
    velocity = seen.velocity
    return {
        "ranges": detections.ranges.tolist(),
        "bearings": detections.bearings.tolist(),
        "bright": bool(detections.bright),
        "frame": detections.frame,
        "returns": returns and (_encoded(returns.points), float(returns.step)),
        "mounting": astuple(seen.mounting),
        "velocity": (velocity.forward, velocity.turn, velocity.sideways),
        "delays": None if seen.delays is None else _encoded(seen.delays, _DELAY),
    }


def _read_seen(fields: Mapping[str, Any], time: float) -> Seen:
    returns = fields["returns"]
    detections = Detections(
        time,
        np.array(fields["ranges"], dtype=float),
        np.array(fields["bearings"], dtype=float),
        returns=returns and Returns(_decoded(returns[0]), returns[1]),
        bright=fields["bright"],
        frame=fields["frame"],
    )
    return Seen(
        detections,
        Mounting(*fields["mounting"]),
        Velocity(time, *fields["velocity"]),
        delays=None if fields["delays"] is None else _decoded(fields["delays"], _DELAY),
    )


def _encoded(values: NDArray[Any], kind: str = _POINT) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _decoded(text: str, kind: str = _POINT) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), dtype=kind)
