"""From a file's table to the one that the recipe means: `across`, `join`, `columns` and `where`."""

from calib_tasks.preparation.needs import Needs
from calib_tasks.preparation.prepare import Preparation
from calib_tasks.preparation.prepared import kept_rows, origins_of
from calib_tasks.preparation.thinning import Strata
