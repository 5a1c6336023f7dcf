from ext.twin.network import *  # noqa: F403
from ext.twin.well_mixed import *  # noqa: F403
