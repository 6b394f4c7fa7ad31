"""The PSUs × estimates matrix of linearized totals, from the two factors that a version stores."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import sparse

from calib_tasks import limits
from calib_tasks.audit.version import Version
from calib_tasks.errors import CalibError
from calib_tasks.stages.estimates_table import row_names


def linearized_totals(version: Version, names: Collection[str]) -> pd.DataFrame:
    estimates = version.table("estimates")
    known = list(estimates["name"].unique())
    if unknown := [name for name in names if name not in known]:
        raise CalibError(
            f"Version {version.version} of {version.name!r} has no estimate {unknown[0]!r}.",
            advice=f"Its estimates: {', '.join(known) or 'none'}.",
        )
    chosen = np.flatnonzero(estimates["name"].isin(names or known))
    psus = version.table("units")[["stratum", "psu"]].drop_duplicates().sort_values("psu")
    limits.require(len(psus) * len(chosen), limits.DERIVATIVE_VALUES, "PSUs × estimates", "Name fewer estimates.")

    totals, loadings = version.table("linearized_totals"), version.table("linearized_loadings")
    components = 1 + max(int(factor["component"].to_numpy().max(initial=0)) for factor in (totals, loadings))
    left = sparse.csr_array((totals["value"], (totals["psu"], totals["component"])), (len(psus), components))
    right = sparse.csc_array(
        (loadings["value"], (loadings["component"], loadings["estimate"])), (components, len(estimates))
    )
    rows = estimates.iloc[chosen]
    # What is linearized for a quantile is the share at or below it, which must not pass for the quantile itself.
    titles = [
        f"{title} (share)" if statistic == "quantile" else title
        for title, statistic in zip(row_names(rows), rows["statistic"], strict=True)
    ]
    return pd.DataFrame((left @ right[:, chosen]).toarray(), pd.MultiIndex.from_frame(psus), titles)
