"""What a user could write instead: python -m benchmarks.polars_peers JOB SOURCE TARGET [CODEC]"""

import sys

import polars as pl

RESULTS = ("asset_value", "asset_vol", "distance_to_default", "pd")
INPUTS = ("market_cap", "equity_vol", "current_liabilities", "long_term_debt", "risk_free_rate")


def scored(book: pl.LazyFrame) -> pl.LazyFrame:
    from benchmarks.numpy_merton import ArrayMerton

    def solve(firms: pl.DataFrame) -> pl.DataFrame:
        equity, vol, short, long, rate = (firms[name].to_numpy() for name in INPUTS)
        results = ArrayMerton().solve(equity, vol, short + 0.5 * long, rate)
        return firms.with_columns(map(pl.Series, RESULTS, results))

    schema = {**book.collect_schema(), **dict.fromkeys(RESULTS, pl.Float64)}
    return book.map_batches(solve, schema=schema, streamable=True)


def copied(book: pl.LazyFrame) -> pl.LazyFrame:
    """Add as much to write as Obligor does: four full-precision columns, a status and a reason."""
    ratios = (pl.col(name) / pl.col("market_cap").sqrt() for name in INPUTS)
    results = dict(zip(RESULTS, ratios, strict=False))
    return book.with_columns(**results, status=pl.lit("ok"), reason=pl.lit(None, pl.String))


def copied_as_hybrid(book: pl.LazyFrame) -> pl.LazyFrame:
    """Add what a hybrid writes at two horizons: three more such columns, a source and a rating."""
    more = {name: pl.col("pd") / k for k, name in enumerate(("pd_5y", "merton_pd", "score"), 3)}
    return copied(book).with_columns(**more, pd_source=pl.lit("hybrid_listed"), rating=pl.lit("BB"))


if __name__ == "__main__":
    job, source, target, *codec = sys.argv[1:]
    if job == "history":  # the target is a firm
        rows = pl.scan_parquet(f"{source}/2*/*.parquet", include_file_paths="night")
        rows.filter(firm_id=target).select("night", "pd", "rating", "ead", "lgd").collect()
        sys.exit()
    work = {"score": scored, "copy": copied, "copy-hybrid": copied_as_hybrid}[job]
    if source.endswith(".csv"):
        work(pl.scan_csv(source)).sink_csv(target)
    else:
        work(pl.scan_parquet(source)).sink_parquet(
            target, compression=codec[0] if codec else "zstd"
        )
