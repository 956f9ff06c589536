"""`obligor.explain`: why each firm has its score, and what drives the model."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from obligor.devices import Device, choose_backend
from obligor.errors import InputError, counted, suggestion
from obligor.market.outcomes import outcome_columns
from obligor.models.file import load_model
from obligor.models.model import BoundModel, Model
from obligor.models.scorecard import points_of
from obligor.report.model_tables import write_model_tables
from obligor.scoring import kept_columns
from obligor.tables.batch import Coded
from obligor.tables.opening import open_source
from obligor.tables.options import Reading, ReadOptions, name_list
from obligor.tables.sinks import check_outputs, write_table
from obligor.validation import profiles
from obligor.validation.contributions import contributions, is_exact
from obligor_kernels.backend import Backend

REASONS, RISKIEST, PROFILED_ROWS, PROFILED_FEATURES = 3, 10, 20_000, 7
PathLike = str | os.PathLike[str]


@dataclass
class Explanation:
    """`firms` is a frame of the input's kind, with each firm's contributions and reasons."""

    input: str
    kind: str
    method: str
    rows: int
    importance: list[dict[str, Any]]
    riskiest: list[dict[str, Any]]
    groups_by: str
    group_means: list[dict[str, Any]]
    clusters: list[dict[str, Any]]
    notes: list[str]
    firms: Any = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "firms"}


def explain(
    source: Any,
    output: PathLike | None = None,
    *,
    model: Model | PathLike,
    target: str | None = None,
    samples: int = 8,
    axes: Sequence[str] = (),
    tables: PathLike | None = None,
    keep: Sequence[str] | None = None,
    seed: int = 0,
    report: PathLike | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Callable[[int, float | None], None] | None = None,
    **reading: Unpack[Reading],
) -> Explanation:
    """Explain the model's score of each firm in `source`, a path or a frame.

    `output` gets each firm's contributions and reasons. The arguments are the command's options.
    """
    if samples < 1 or seed < 0:
        raise InputError(f"samples must be 1 or more and seed 0 or more, not {samples} and {seed}.")
    check_outputs([source, model], output, report, tables)
    fitted, backend = load_model(model), choose_backend(device, threads)
    names, categories = list(fitted.features.names), fitted.features.categories
    numeric = [k for k, name in enumerate(names) if name not in categories]
    mapped = _chosen_axes(name_list(axes), names, numeric)
    table = open_source(source, ReadOptions.of(reading), index_as_columns=output is not None)
    bound, columns, batch = BoundModel(fitted, table, backend), table.columns, table.whole()
    accounts = bound.read(batch)
    score, pd, codes = map(backend.to_host, bound.predict(accounts))
    x, scored = (
        backend.to_host(bound.reader.derive(accounts.inputs)),
        np.flatnonzero(score == score),
    )
    if not len(scored):
        raise InputError(
            f"The model can score no row of {table.label}. obligor score --model says why."
        )
    segments = (
        np.full(len(batch), -1) if accounts.segments is None else backend.to_host(accounts.segments)
    )
    parts, baseline = _all_contributions(
        fitted, x, scored, segments, samples, seed, backend, progress
    )
    reasons = _reasons(fitted, x, parts, scored)
    results = {"score": score, "pd": pd, **outcome_columns(codes, bound.outcomes)}
    if fitted.kind == "scorecard":
        results["points"] = points_of(score, fitted.fitted["settings"])
    results |= (
        reasons
        | {"baseline": baseline}
        | {f"contribution_{n}": p for n, p in zip(names, parts, strict=True)}
    )

    labels = (
        columns.labels(batch, target or "default")
        if target or columns.find("default")
        else np.full(len(batch), np.nan)
    )
    some = np.sort(np.random.default_rng(seed).permutation(scored)[:PROFILED_ROWS])

    def predict(features: np.ndarray) -> np.ndarray:
        return backend.to_host(
            fitted.predict(
                backend, backend.asarray(features), backend.asarray(segments[some], np.int32)
            )[1]
        )

    drops, sizes = (
        profiles.permutation_importance(predict, x[:, some], labels[some], seed),
        abs(parts[:, scored]).mean(axis=1),
    )
    order = np.argsort(-sizes, kind="stable").tolist()
    leading = [k for k in order if k in numeric]
    risky = (
        labels
        if drops is not None
        else np.where(pd == pd, pd > np.quantile(pd[scored], 0.9), np.nan)
    )
    worst = scored[np.argsort(-pd[scored], kind="stable")[:RISKIEST]].tolist()
    ids = batch.cells(name, worst) if (name := columns.find("firm_id")) else [None] * len(worst)
    result = Explanation(
        table.label,
        fitted.kind,
        "exact contributions"
        if is_exact(fitted.pooled.pipeline)
        else f"Shapley values from {2 * samples} sampled orders",
        len(scored),
        [
            {
                "feature": names[k],
                "mean_contribution": float(sizes[k]),
                "auroc_fall": None if drops is None else float(drops[k]),
            }
            for k in order
        ],
        [
            {"firm_id": None if firm is None else str(firm), "row": row + 1, "pd": float(pd[row])}
            | {
                "reasons": "; ".join(
                    filter(None, (column.labels[column.codes[row]] for column in reasons.values()))
                )
            }
            for firm, row in zip(ids, worst, strict=True)
        ],
        "defaults" if drops is not None else "the riskiest tenth by PD",
        profiles.group_means(x[leading], risky, [names[k] for k in leading]),
        profiles.cluster_profiles(
            x[leading[:PROFILED_FEATURES]][:, some],
            pd[some],
            labels[some],
            [names[k] for k in leading[:PROFILED_FEATURES]],
            seed,
        ),
        table.notes
        + [
            f"No score for {counted(n, 'row')}; their status says why."
            for n in [len(batch) - len(scored)]
            if n
        ],
        batch.extended(kept_columns(columns, keep, results), results),
    )
    if report is not None:
        from obligor.report.explanation_page import write_explanation_page

        write_explanation_page(
            Path(report),
            result,
            fitted,
            backend,
            x[:, some],
            parts[:, some],
            risky[some],
            mapped or leading[:2],
        )
    if tables is not None:
        write_model_tables(fitted, Path(tables))
    if output is not None:
        write_table(result.firms, Path(output))
    return result


def _chosen_axes(axes: Sequence[str], names: list[str], numeric: list[int]) -> list[int]:
    allowed = [names[k] for k in numeric]
    for name in set(axes) - set(allowed):
        raise InputError(
            f"--axes names {name}, "
            f"which is no numeric feature of the model.{suggestion(name, allowed)}"
        )
    if len(set(axes)) not in (0, 2):
        raise InputError("--axes takes two features: A,B.")
    return [names.index(name) for name in axes]


def _all_contributions(
    model: Model,
    x: np.ndarray,
    scored: np.ndarray,
    segments: np.ndarray,
    samples: int,
    seed: int,
    backend: Backend,
    progress: Callable[[int, float | None], None] | None,
) -> tuple[np.ndarray, np.ndarray]:
    parts, baseline, done = np.full(x.shape, np.nan), np.full(x.shape[1], np.nan), 0

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        if progress:
            progress(done, done / len(scored))

    for code, predictor in enumerate([model.pooled, *model.segments.values()], -1):
        if len(rows := scored[segments[scored] == code]):
            parts[:, rows], baseline[rows] = contributions(
                predictor.pipeline, x[:, rows], samples, seed, backend, advance
            )
    return parts, baseline


def _reasons(
    model: Model, x: np.ndarray, parts: np.ndarray, scored: np.ndarray
) -> dict[str, Coded]:
    """The features that raise each firm's score most, each with where the firm stands on it."""
    labels: list[str | None] = [None]
    codes = np.zeros(x.shape, np.int32)
    for k, name in enumerate(model.features.names):
        if name in model.features.categories:
            states, state = (
                ["of an unseen kind", *model.features.categories[name]],
                np.nan_to_num(x[k]) + 1,
            )
        else:
            known = x[k, scored][np.isfinite(x[k, scored])]
            edges = (
                np.quantile(known, [0.1, 0.4, 0.6, 0.9], method="inverted_cdf")
                if len(known)
                else np.zeros(4)
            )
            states = ["very low", "low", "middling", "high", "very high"]
            state = 2 + (x[k] > edges[2:, None]).sum(axis=0) - (x[k] < edges[:2, None]).sum(axis=0)
        codes[k] = len(labels) + np.where(np.isnan(x[k]), len(states), state)
        labels += [f"{name.replace('_', ' ')} is {text}" for text in (*states, "missing")]
    ranked = np.argsort(-parts, axis=0, kind="stable")[:REASONS]
    chosen = np.where(
        np.take_along_axis(parts, ranked, 0) > 1e-9, np.take_along_axis(codes, ranked, 0), 0
    )
    return {f"reason_{rank}": Coded(row, labels) for rank, row in enumerate(chosen, 1)}
