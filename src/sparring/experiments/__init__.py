"""Comparisons of runs, their reports, and measures of finished runs."""

from sparring.experiments._compare import Comparison, compare
from sparring.experiments._intervals import Estimate
from sparring.experiments._measures import ValueLosses, WinRates, value_losses, win_rates
from sparring.experiments._report import Report, report
from sparring.experiments._standings import Standing

__all__ = [
    "Comparison",
    "Estimate",
    "Report",
    "Standing",
    "ValueLosses",
    "WinRates",
    "compare",
    "report",
    "value_losses",
    "win_rates",
]
