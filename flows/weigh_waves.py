"""Several waves of a survey, each as a subflow that publishes its own version.

python flows/weigh_waves.py
"""

import os
from pathlib import Path

os.environ.setdefault("DO_NOT_TRACK", "1")  # Prefect reads this as it is imported.

from prefect import flow

from calib_tasks.flow import script_session, weighting_flow

RECIPE = Path(__file__).parent / "waves" / "monthly.yaml"


@flow
def weigh_waves(periods: list[str], store: str | None = None) -> None:
    """In order, since each wave's change rests on the one before."""
    for period in periods:
        version = weighting_flow(RECIPE, store, variables={"period": period})
        rate, change = version.estimates.iloc[0], version.changes.iloc[0]
        moved = f", change {change['estimate']:+.1%} (se {change['se']:.1%})" if change.notna()["against"] else ""
        print(f"{period}: version {version.version}, unemployment {rate['estimate']:.1%} (se {rate['se']:.1%}){moved}")


if __name__ == "__main__":
    with script_session():
        weigh_waves(["2026-01", "2026-02", "2026-03"])
