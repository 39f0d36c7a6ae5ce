"""Whether a model's remaining lives would have come true, on the user's own paths."""

from pymc_degradation.backtesting._backtest import backtest
from pymc_degradation.backtesting._result import Backtest

__all__ = ["Backtest", "backtest"]
