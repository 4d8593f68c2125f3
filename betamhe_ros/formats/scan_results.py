"""What the localizer said about one scan, as a line of JSON. It carries a replay between nodes."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Sighting, Status


@dataclass(frozen=True)
class ScanResult:
    localization: Localization | None  # None for a scan that was dropped
    faults: tuple[LandmarkFault, ...]
    dropped: Mapping[str, int]  # since the start, by cause
    motion_source: str

    def to_json(self) -> str:
        faults = [
            (fault.id, None if fault.offset is None else (fault.offset.real, fault.offset.imag))
            for fault in self.faults
        ]
        fields = vars(self) | {"localization": None, "faults": faults}
        if found := self.localization:
            fields["localization"] = {
                "time": found.time,
                "status": found.status.value,
                "pose": found.pose,
                "covariance": None if found.covariance is None else found.covariance.tolist(),
                "reason": found.reason,
                "sightings": [astuple(sighting) for sighting in found.sightings],
            }
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> ScanResult:
        fields = json.loads(text)
        if found := fields["localization"]:
            fields["localization"] = Localization(
                found["time"],
                Status(found["status"]),
                found["pose"] and Pose(*found["pose"]),
                found["covariance"] and np.array(found["covariance"]),
                found["reason"],
                tuple(Sighting(*sighting) for sighting in found["sightings"]),
            )
        fields["faults"] = tuple(
            LandmarkFault(name, offset and complex(*offset)) for name, offset in fields["faults"]
        )
        return cls(**fields)
