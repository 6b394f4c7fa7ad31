from importlib.metadata import version

import polars as pl
import svy
from timing import FOLDER, JOB, STATISTICS, WEIGHTS_COMPARED, best_of_three, margins, report

controls = margins()
crossings = {name: pl.concat_str(name.split("_"), separator="_") for name in controls if "_" in name}
frame = pl.read_parquet(FOLDER / "sample.parquet").with_columns(**crossings)
frame = frame.with_columns(
    pl.col(*controls).cast(pl.Categorical), status=pl.when(responded=1).then(pl.lit("rr")).otherwise(pl.lit("nr"))
)
respondents = frame.filter(responded=1)
design = svy.Design(stratum="region", psu="psu", wgt="d")


def work():
    if JOB == "classes":
        sample = svy.Sample(frame, design).weighting.create_bs_wgts(n_reps=200, rstate=1)
        sample = sample.weighting.adjust("status", ["age", "urban"])
    else:
        sample = svy.Sample(respondents, design)
    sample = sample.weighting.rake(controls=controls, tol=1e-8)
    if JOB in ("rake", "local"):
        return sample, []
    method = "replication" if JOB == "classes" else "taylor"
    return sample, [
        getattr(sample.estimation, kind)(name, by="region", method=method) for name, kind in STATISTICS.items()
    ]


seconds, (raked, estimates) = best_of_three(work)
answers = {"weights": raked.data["rk_wgt"][:WEIGHTS_COMPARED].to_list()}
if estimates:
    table = pl.concat(
        found.to_polars().select(pl.col("region").cast(pl.String), "est", "se").sort("region") for found in estimates
    )
    answers |= {"estimate": table["est"].to_list(), "se": table["se"].to_list()}
report(version("svy"), seconds, **answers)
