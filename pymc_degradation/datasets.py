"""Two small published tables, ready to fit."""

from pymc_degradation.data._internal import device_life, liner_wear

__all__ = ["device_life", "liner_wear"]
