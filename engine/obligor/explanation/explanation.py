"""Each firm's contributions and reasons, and the model's workings on those firms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from obligor.book.overrides import OVERRIDE_RESULTS
from obligor.book.passes import Pass
from obligor.book.rater import MARKET
from obligor.columns.kept import kept_columns
from obligor.errors import InputError, first_unknown
from obligor.explanation import profiles
from obligor.explanation.contributions import contributions, is_exact, is_sum_of_curves
from obligor.explanation.merton_reasons import MertonReasons, merton_reasons
from obligor.explanation.pictures import Pictures, effect_of, model_curves, score_map
from obligor.explanation.profiles import Table
from obligor.explanation.reasons import REASONS, reason_columns
from obligor.explanation.what_if import WhatIf, what_if
from obligor.explanation.whys import group_effects, why_columns
from obligor.market.outcomes import IN_DEFAULT, outcome_columns
from obligor.market.snapshot import MarketModel
from obligor.models.bound import BoundHybrid
from obligor.models.features import Features
from obligor.system.progress import Odometer, Progress
from obligor.tables.batch import Coded
from obligor.tables.options import name_list
from obligor.tables.protocols import FrameT
from obligor.training.scorecard import points_of
from obligor.validation.reference import made_up_firms, training_quantiles
from obligor.words import counted, suggestion
from obligor_kernels.backend import on_host

RISKIEST, PROFILED_ROWS, PROFILED_FEATURES = 10, 20_000, 7
LEADING_FEATURES, MOST_EFFECTS = 15, 9


@dataclass(kw_only=True)
class Explanation(Generic[FrameT]):
    """The result of `explain`: the reasons for each firm's PD, and what drives the model.

    Attributes:
        input: The name of the input.
        kind: The kind of model.
        method: How the contributions were found, in words.
        rows: The number of rows that have a score.
        importance: Each feature's mean absolute contribution, and the fall in AUROC when the
            feature is shuffled.
        riskiest: The ten riskiest firms, with their reasons.
        groups_by: Who counts as bad in `group_means`, in words.
        group_means: Each feature's mean and median among the good and the bad.
        clusters: The profiles of groups of similar firms.
        notes: What was left out, assumed or doubtful.
        firms: The rows, with each firm's contributions and reasons.
        what_if: For each event that was asked for, how the PDs and grades move.

    Examples:
        >>> found = obligor.explain("obligor-demo/book.csv", model="obligor-demo/model.obligor")
        >>> "reason_1" in found.firms.column_names
        True
    """

    input: str
    kind: str
    method: str
    rows: int
    importance: Table
    riskiest: Table
    groups_by: str
    group_means: Table
    clusters: Table
    notes: list[str]
    firms: FrameT = field(repr=False)
    what_if: Table = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: value for name, value in vars(self).items() if name != "firms"}


def chosen_axes(axes: Sequence[str], features: Features) -> list[int]:
    allowed = [name for name in features.names if name not in features.categories]
    if name := first_unknown(axes, allowed):
        raise InputError(
            f"--axes names {name}, which is no numeric feature of the model."
            + suggestion(name, allowed)
        )
    if len(set(axes)) not in (0, 2):
        raise InputError("--axes takes two features: A,B.")
    return [features.names.index(name) for name in axes]


class Explainer:
    """Computes a model's contributions and reasons for the firms of one input.

    Its arrays are on the host. `x` (the features' values) and `parts` (their contributions) have a
    row for each feature.
    """

    def __init__(
        self,
        reading: Pass,
        target: str | None,
        keep: Sequence[str] | None,
        samples: int,
        seed: int,
        events: Mapping[str, float],
        progress: Progress | None,
    ) -> None:
        rater, source = reading.rater, reading.source
        assert rater.model
        bound, model, backend = rater.model, rater.model.model, rater.backend
        self.model, self.source, self.backend = model, source, backend
        self.samples, self.seed, self.names = samples, seed, model.features.names
        named = [
            *bound.reader.items,
            *self.names,
            model.segment_column,
            target,
            *name_list(keep or ()),
        ]
        self.rater, self.bound, self.keep = rater, bound, keep
        rated = reading.whole(None if keep is None else source.columns.ours_and(named))
        self.batch, accounts, prediction = (
            rated.batch,
            rated.evidence.accounts,
            rated.evidence.prediction,
        )
        assert rated.rating
        assert accounts
        assert prediction
        _, carried, codes = rated.rating
        self.score, self.pd, self.model_pd, self.x = map(
            backend.to_host, (prediction.score, carried["pd"], prediction.pd, accounts.features)
        )
        self.sources = _on_host(carried["pd_source"])
        self.overrides = {n: _on_host(carried[n]) for n in OVERRIDE_RESULTS if n in carried}
        self.codes, self.outcomes = backend.to_host(codes), reading.outcomes
        self.notes = reading.conclude().notes
        self.what_if = WhatIf({}, [], [])
        if events:
            self.what_if = what_if(events, rater, rated.evidence, source.columns, self.batch)
        self.scored = np.flatnonzero(~np.isnan(self.score))
        if not len(self.scored):
            raise InputError(
                f"The model can score no row of {source.label}. obligor score --model says why."
            )
        self.segments = np.full(len(self.batch), -1)
        if accounts.segments is not None:
            self.segments = backend.to_host(accounts.segments)
        self.labels = np.full(len(self.batch), np.nan)
        if target or source.columns.find("default"):
            self.labels = source.columns.labels(self.batch, target or "default")
        self.some = np.sort(np.random.default_rng(seed).permutation(self.scored)[:PROFILED_ROWS])

        self.reference = self._reference()
        self.parts, self.baseline = self._contributions(Odometer(progress, len(self.scored)))
        self.sizes = abs(self.parts[:, self.scored]).mean(axis=1)
        self.order = np.argsort(-self.sizes, kind="stable").tolist()
        self.leading = [k for k in self.order if self.names[k] not in model.features.categories]
        self.falls = self._auroc_falls()
        self.risky = self._riskiest_tenth() if self.falls is None else self.labels

    def explanation(self) -> Explanation[Any]:
        told, unit = (
            (self.model.features, self.x, self.parts, self.reference),
            self.source.columns.units.money,
        )
        money = self.bound.reader.money_factor, unit and unit.text
        reasons = reason_columns(*told) | why_columns(
            *told, money, is_monotone=bool(self.model.hybrid)
        )
        effects: dict[str, np.ndarray] = {}
        if self.rater.pricing:
            effects, reasons = self._with_mertons(self.rater.pricing, reasons)
        results = self._results(reasons) | effects | self.what_if.results
        names, unscored = [self.names[k] for k in self.leading], int(np.isnan(self.pd).sum())
        notes = list(dict.fromkeys(self.source.notes + self.notes + self.what_if.notes))
        if unscored:
            notes.append(f"No score for {counted(unscored, 'row')}; their status says why.")
        if self.overrides:
            notes.append(
                "The reasons are those of model_pd. An override has its own in override_reason, "
                "and no event of --what-if moves it."
            )
        sampled = f"Shapley values from {2 * self.samples} sampled orders"
        if effects and (self.sources.codes == MARKET).any():
            rows = counted(int((self.sources.codes == MARKET).sum()), "row")
            notes.append(
                f"The PD and the reasons of {rows} are Merton's, as in obligor score. The "
                "contributions are those of the model's score."
            )
        return Explanation(
            input=self.source.label,
            kind=self.model.kind,
            method="exact contributions" if is_exact(self.model.pooled.pipeline) else sampled,
            rows=len(self.scored),
            importance=self._importance(),
            riskiest=self._riskiest(reasons),
            groups_by="the riskiest tenth by PD" if self.falls is None else "defaults",
            group_means=profiles.group_means(self.x[self.leading], self.risky, names),
            clusters=self._clusters(self.leading[:PROFILED_FEATURES]),
            notes=notes,
            what_if=self.what_if.summary,
            firms=self.batch.extended(
                kept_columns(
                    self.source.columns, self.keep, [*results, *self.rater.outdated_results]
                ),
                results,
            ),
        )

    def _with_mertons(self, market: MarketModel, reasons: dict[str, Coded]) -> MertonReasons:
        effects, theirs = merton_reasons(market, self.batch, self.backend)
        by_market, merged = self.sources.codes == MARKET, {}
        for name in reasons | theirs:
            ours, mertons = (each.get(name, Coded(0, [None])) for each in (reasons, theirs))
            codes = np.where(by_market, mertons.codes + len(ours.labels), ours.codes)
            merged[name] = Coded(codes, [*ours.labels, *mertons.labels])
        return MertonReasons(
            {k: np.where(by_market, v, np.nan) for k, v in effects.items()}, merged
        )

    def pictures(self, axes: Sequence[int]) -> Pictures:
        """Return the data for the charts, with a score map over `axes` or the top two features."""
        x, pair = self.x[:, self.some], axes or self.leading[:2]
        shown = [k for k in self.leading if k in self.order[:LEADING_FEATURES]][:MOST_EFFECTS]
        effects = [effect_of(self.model, k, x[k], self.parts[k, self.some]) for k in shown]
        curves = model_curves(self.model, self.leading) if self.model.hybrid else {}
        if len(pair) < 2:
            return Pictures(effects, None, curves)
        surface = score_map(self.model, self.backend, x, self.risky[self.some], pair)
        return Pictures(effects, surface, curves)

    def _reference(self) -> np.ndarray:
        if (quantiles := training_quantiles(self.model)) is not None:
            return made_up_firms(quantiles, self.seed)
        self.notes.append(
            "The model's file does not describe its training rows, so the reasons are relative to "
            f"the {counted(len(self.scored), 'firm')} of this input. Train it again to mend that."
        )
        return self.x[:, self.scored]

    def _contributions(self, done: Odometer) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.bound, BoundHybrid):
            parts, baseline = self.bound.scorer.contributions(self.x)
            done.advance(len(self.scored))
            return np.where(unscored := np.isnan(self.score), np.nan, parts), np.where(
                unscored, np.nan, baseline
            )
        parts, baseline = np.full(self.x.shape, np.nan), np.full(len(self.batch), np.nan)
        for code, predictor in self.model.predictors():
            if len(rows := self.scored[self.segments[self.scored] == code]):
                parts[:, rows], baseline[rows] = contributions(
                    predictor.pipeline,
                    self.x[:, rows],
                    self.reference,
                    self.samples,
                    self.seed,
                    self.backend,
                    done.advance,
                )
        return parts, baseline

    def _auroc_falls(self) -> np.ndarray | None:
        backend, some = self.backend, self.some
        segments = backend.asarray(self.segments[some], np.int32)
        x, scores, is_sum = self.x[:, some], self.score[some], is_sum_of_curves(self.model)
        parts = self.sources.codes[some] if self.model.hybrid else np.zeros(len(some), np.uint8)
        by_part = np.argsort(parts, kind="stable")

        def shuffled_pd(feature: int, order: np.ndarray) -> np.ndarray:
            if is_sum:  # the other features need not be scored again
                own, moved = self.parts[feature, some], scores.copy()
                moved[by_part] += own[order[np.argsort(parts[order], kind="stable")]] - own[by_part]
                return backend.to_host(
                    self.model.pooled.calibration.pd(backend, backend.asarray(moved))
                )
            mixed = x.copy()
            mixed[feature] = x[feature, order]
            return backend.to_host(self.bound.pd_of(backend.asarray(mixed), segments))

        return profiles.permutation_importance(
            self.model_pd[some], shuffled_pd, len(x), self.labels[some], self.seed
        )

    def _riskiest_tenth(self) -> np.ndarray:
        return np.where(np.isnan(self.pd), np.nan, self.pd > np.quantile(self.pd[self.scored], 0.9))

    def _results(self, reasons: dict[str, Coded]) -> dict[str, Any]:
        results: dict[str, Any] = {"score": self.score, "pd": self.pd}
        results |= outcome_columns(self.codes, self.outcomes)
        results |= {"pd_source": self.sources} | self.overrides
        if self.model.kind == "scorecard":
            results["points"] = points_of(self.score, self.model.fitted["settings"])
        parts = {f"contribution_{name}": self.parts[k] for k, name in enumerate(self.names)}
        groups = group_effects(self.model.features, self.parts)
        return results | reasons | {"baseline": self.baseline} | parts | groups

    def _importance(self) -> Table:
        return [
            {
                "feature": self.names[k],
                "mean_contribution": float(self.sizes[k]),
                "auroc_fall": None if self.falls is None else float(self.falls[k]),
            }
            for k in self.order
        ]

    def _riskiest(self, reasons: dict[str, Coded]) -> Table:
        def in_words(row: int, prefix: str, between: str) -> str:
            named = (reasons.get(f"{prefix}_{rank}") for rank in range(1, REASONS + 1))
            return between.join(
                filter(None, (each and each.labels[each.codes[row]] for each in named))
            )

        performs = np.array([each.status != IN_DEFAULT for each in self.outcomes])[self.codes]
        with_pd = np.flatnonzero(~np.isnan(self.pd) & performs)
        rows = with_pd[np.argsort(-self.pd[with_pd], kind="stable")[:RISKIEST]].tolist()
        firms = self.source.columns.firm_names(self.batch, rows)
        return [
            {"firm_id": firm, "row": row + 1, "pd": float(self.pd[row])}
            | {"reasons": in_words(row, "reason", "; "), "why": in_words(row, "why", ". ")}
            for firm, row in zip(firms, rows, strict=True)
        ]

    def _clusters(self, features: list[int]) -> Table:
        some, names = self.some, [self.names[k] for k in features]
        x = self.x[features][:, some]
        return profiles.cluster_profiles(x, self.pd[some], self.labels[some], names, self.seed)


def _on_host(result: Any) -> Any:
    return (
        Coded(on_host(result.codes), result.labels)
        if isinstance(result, Coded)
        else on_host(result)
    )
