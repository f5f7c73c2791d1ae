"""Simulation-based calibration: whether a model recovers what its own prior simulates."""

from bayests.calibration.result import Calibration
from bayests.calibration.run import calibrate

__all__ = ["Calibration", "calibrate"]
