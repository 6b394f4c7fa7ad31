"""A period's changes, as the report and the summaries show them."""

from dataclasses import dataclass

import pandas as pd

from calib_tasks.report.charts import Axis
from calib_tasks.report.estimates import Group, estimate_groups


@dataclass(frozen=True)
class Comparison:
    """The changes over one number of periods. `against` is None where no period lies so far back."""

    lag: int
    against: str | None
    overlap: float
    groups: list[Group]

    @staticmethod
    def axis(group: Group) -> Axis:
        return Axis.around((row.plotted for row in group.rows), 0)


def comparisons(changes: pd.DataFrame | None, limit: int | None = None) -> list[Comparison]:
    found = []
    for lag, table in () if changes is None else changes.groupby("lag"):
        against = None if pd.isna(table["against"].iloc[0]) else table["against"].iloc[0]
        groups = estimate_groups(table, (), limit or len(table)) if against else []
        found.append(Comparison(int(lag), against, table["overlap"].iloc[0], groups))
    return found
