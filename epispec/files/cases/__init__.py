"""Case series: counts against day numbers, dates, weeks or months, as the days that each row speaks of."""

from epispec.files.cases.clock import Days
from epispec.files.cases.reading import Cases, CasesLike, read_cases

__all__ = ["Cases", "CasesLike", "Days", "read_cases"]
