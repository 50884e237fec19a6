"""Comparisons of runs, their reports, measures of finished runs, and a game's balance."""

from sparring.experiments._balance.findings import Variant
from sparring.experiments._balance.variants import Balance, balance
from sparring.experiments._balance.wording import seats_table, verdict
from sparring.experiments._compare import Comparison, compare
from sparring.experiments._intervals import Estimate
from sparring.experiments._measures import ValueLosses, WinRates, value_losses, win_rates
from sparring.experiments._report import Report, report
from sparring.experiments._standings import Standing

__all__ = [
    "Balance",
    "Comparison",
    "Estimate",
    "Report",
    "Standing",
    "ValueLosses",
    "Variant",
    "WinRates",
    "balance",
    "compare",
    "report",
    "value_losses",
    "win_rates",
]
