"""β-MHE and its baselines for any model written in CasADi. This is the public Python API."""

from betamhe_ros.errors import InputError
from betamhe_ros.estimation.estimate import Estimate, Estimator
from betamhe_ros.estimation.filters import EKF, UKF
from betamhe_ros.estimation.mhe import BetaMHE
from betamhe_ros.estimation.model import Model

__all__ = ["EKF", "UKF", "BetaMHE", "Estimate", "Estimator", "InputError", "Model"]
