"""Lidar localization by β-MHE, a moving horizon estimator that outliers cannot drag."""

from __future__ import annotations

from typing import TYPE_CHECKING

from betamhe_ros.errors import InputError

if TYPE_CHECKING:
    from betamhe_ros.localizer import Localizer

__all__ = ["InputError", "Localizer"]


def __getattr__(name: str) -> object:
    """Import the localizer on first use, since NumPy and CasADi take a while."""
    if name == "Localizer":
        from betamhe_ros.localizer import Localizer

        return Localizer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
