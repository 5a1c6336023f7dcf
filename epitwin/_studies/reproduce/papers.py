"""The papers, by the name that `reproduce` takes."""

from epitwin._studies.reproduce import (
    jab_or_test,
    test_and_treat,
    vaccinate_and_test,
    viral_loads,
    visitors,
    waning,
)
from epitwin._studies.reproduce.claims import Paper

PAPERS: dict[str, Paper] = {
    "vaccinate_and_test": vaccinate_and_test.PAPER,
    "visitors": visitors.PAPER,
    "jab_or_test": jab_or_test.PAPER,
    "test_and_treat": test_and_treat.PAPER,
    **waning.PAPERS,
    "viral_loads": viral_loads.PAPER,
}
