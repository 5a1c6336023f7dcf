"""Whole programmes side by side: what each prevents, what it costs, and the fewest tests that will do."""

from epitwin._studies.choose.comparing import compare_scenarios
from epitwin._studies.choose.result import ScenarioComparison

__all__ = ["ScenarioComparison", "compare_scenarios"]
