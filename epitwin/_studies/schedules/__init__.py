"""Whom to test, and when: schedules side by side on one budget, and a search for the best calendar."""

from epitwin._studies.schedules.comparing import compare_schedules
from epitwin._studies.schedules.optimizing import optimize_schedule
from epitwin._studies.schedules.plan import OptimizedSchedule
from epitwin._studies.schedules.ranking import ScheduleComparison

__all__ = ["OptimizedSchedule", "ScheduleComparison", "compare_schedules", "optimize_schedule"]
