"""Measures of finished runs."""

from sparring.experiments._measures import ValueLosses, WinRates, value_losses, win_rates

__all__ = ["ValueLosses", "WinRates", "value_losses", "win_rates"]
