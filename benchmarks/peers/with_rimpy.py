import polars as pl
import rimpy
from timing import FOLDER, WEIGHTS_COMPARED, best_of_three, margins, report

totals = margins()
size = sum(totals["region"].values())
frame = pl.read_parquet(FOLDER / "sample.parquet").with_columns(sex_age=pl.concat_str("sex", "age", separator="_"))
# Integer codes are the form that rimpy reads fastest.
frame = frame.filter(responded=1).select(
    pl.col(name).cast(pl.String).cast(pl.Enum(list(margin))).to_physical().cast(pl.Int64)
    for name, margin in totals.items()
)
shares = {
    name: {code: 100 * total / size for code, total in enumerate(margin.values())} for name, margin in totals.items()
}

seconds, raked = best_of_three(lambda: rimpy.rake(frame, shares, total=size))
report(rimpy.__version__, seconds, weights=raked["weight"][:WEIGHTS_COMPARED].to_list())
