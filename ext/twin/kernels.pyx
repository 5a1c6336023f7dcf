"""The inner loops of the deterministic twins."""

include "well_mixed.pxi"
include "network.pxi"
