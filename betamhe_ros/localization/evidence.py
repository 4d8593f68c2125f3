"""What one scan says for and against a pose, feature by feature."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class FeatureId(NamedTuple):
    """A landmark, a patch of floor, or half a second of external poses."""

    kind: str
    number: int
    second_number: int = 0  # a patch has a column and a row


class FeatureEvidence(NamedTuple):
    # The log of how much likelier what is seen of it is at this pose than at an unrelated one
    log_likelihood: float
    # How much of a surface is seen. It is None for a point, which is seen whole or not at all.
    extent: float | None = None
    # A point is missing, and the sensor cannot show whether something stands in front of it.
    may_be_hidden: bool = False

    @property
    def is_surface(self) -> bool:
        return self.extent is not None


Evidence = Mapping[FeatureId, FeatureEvidence]

NO_EVIDENCE: Evidence = {}


def log_likelihood_of(evidence: Evidence) -> float:
    return sum([each.log_likelihood for each in evidence.values()])
