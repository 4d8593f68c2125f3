"""The paper's experiments, written against the public API of `betamhe_ros.estimation`."""
