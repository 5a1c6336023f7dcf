"""The papers' own equations, formulas and parameters, written out as they are printed.

Nothing here reads a scenario or uses an engine, so a fault in either cannot hide behind these. Names are
the papers' symbols. Every course has a row a day from day 0, in people.
"""

from epitwin._studies.reproduce.equations.han import Han
from epitwin._studies.reproduce.equations.ikpe import Ikpe
from epitwin._studies.reproduce.equations.liu_testing import LiuTesting
from epitwin._studies.reproduce.equations.liu_waning import JILIN, SHANGHAI, LiuWaning
from epitwin._studies.reproduce.equations.shuvo import Shuvo

__all__ = ["JILIN", "SHANGHAI", "Han", "Ikpe", "LiuTesting", "LiuWaning", "Shuvo"]
