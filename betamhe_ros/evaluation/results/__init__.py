"""The five files of a replay, the same from `betamhe replay` and from `score_node`."""

from betamhe_ros.evaluation.results.files import FILES, open_results
from betamhe_ros.evaluation.results.record import Remarks, Replay

__all__ = ["FILES", "Remarks", "Replay", "open_results"]
