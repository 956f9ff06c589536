"""Training a hybrid model on a sample, and measuring each of its sub-models and horizons."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from obligor.models.calibration import OF_LOG_ODDS
from obligor.models.hybrid import LISTED, MARKET, PARTS, PRIVATE, WITHOUT_SIZE, Hybrid
from obligor.models.model import Model, Predictor
from obligor.models.scorers import Classifier, Pipeline
from obligor.training.calibration import shift_to_mean
from obligor.training.cross_validation import figures
from obligor.training.folds import NO_FOLD, assign_folds, side_by_side, tuned
from obligor.training.hybrid import fit_hybrid, on_the_scale_of
from obligor.training.kinds import Recipe
from obligor.training.later_years import with_later_years
from obligor.training.market_view import LEVEL_FROM
from obligor.training.rated_labels import agreement_with_ratings, evened, run_backward, targets_of
from obligor.training.sample import Sample
from obligor.training.tasks import Table, Task
from obligor.training.trainer import PDS, Plan, figures_by_sample, fit_record, training_rows
from obligor_kernels.backend import Backend

FULLEST = len(
    PARTS
)  # in a table of scores by sub-model, the row of the sub-model that serves each firm
PRESCAN_ROWS = 20_000


def with_events(recipe: Recipe, sample: Sample) -> Recipe:
    """Return a hybrid's recipe with the event pairs that teach it how to respond to events."""
    firms = sample.event_firms and sample.event_firms.among(~sample.held_out)
    return replace(recipe, pairs=firms.pairs(recipe.names) if firms else None)


def event_scorers(model: Model, backend: Backend) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Return a function from features to scores for each column of the table of events."""
    classifiers: dict[str, Classifier] = {"firms": model.pooled.pipeline}
    if hybrid := model.hybrid:
        codes = [code for code in (LISTED, PRIVATE) if hybrid.parts[code]] or [MARKET]
        classifiers = {PARTS[code]: hybrid.with_only(code) for code in codes}

    def scores(classifier: Classifier, x: np.ndarray) -> np.ndarray:
        return backend.to_host(classifier.scores(backend, backend.asarray(x)))

    return {title: partial(scores, classifier) for title, classifier in classifiers.items()}


def _targets(recipe: Recipe, sample: Sample) -> tuple[np.ndarray, np.ndarray | None]:
    if sample.rated is None:
        return sample.for_hybrid, None
    return targets_of(sample.rated, sample.defaults, recipe.settings["rating_weight"])


def first_year(
    recipe: Recipe, sample: Sample, x: np.ndarray, rows: np.ndarray
) -> tuple[Hybrid, dict[str, Table]]:
    """Fit the hybrid's first year to these `rows`, and return the hybrid and its tables.

    `x` holds the recipe's features for the whole sample, and is not copied.
    """
    y, weights = sample.for_hybrid, None
    if sample.rated is not None:
        weight = recipe.settings["rating_weight"] * evened(sample.rated, rows)
        y, weights = targets_of(sample.rated, sample.defaults, weight)
    pairs = recipe.pairs and recipe.pairs.where(np.isin(recipe.pairs.rows, rows))
    task = Task(
        x.T,
        y,
        recipe.names,
        recipe.settings,
        recipe.backend,
        recipe.seed,
        None,
        recipe.categories,
        pairs,
        weights,
    )
    hybrid, tables = fit_hybrid(task, rows)
    assert isinstance(hybrid, Hybrid)
    if sample.reference_pds is not None:
        hybrid = on_the_scale_of(hybrid, x, rows, sample.reference_pds, recipe.seed)
    # The evened weights help the ranking but lower the PDs, so restore their level.
    if sample.rated is not None:
        y, weights = _targets(recipe, sample)
        hybrid = on_the_scale_of(hybrid, x, rows, y, recipe.seed, weights)
    return hybrid, tables


class HybridTrainer:
    """The trainer of a hybrid model, whose maximum-likelihood score needs no calibration."""

    def __init__(
        self, plan: Plan, sample: Sample, recipe: Recipe, tick: Callable[[], None]
    ) -> None:
        self.plan, self.sample, self.tick = plan, sample, tick
        self.recipe = with_events(recipe, sample)
        self.rows, self.backend = training_rows(sample, plan.folds), recipe.backend

    def fit(self, horizons: Sequence[int]) -> Model:
        plan, sample, rows = self.plan, self.sample, self.rows
        folds = assign_folds(sample.labels[rows], sample.firms[rows], plan.folds, self.recipe.seed)
        if plan.tune:
            known = sample.x_at(rows), _targets(self.recipe, sample)[0][rows], folds
            self.recipe = tuned(plan.tune, self.recipe, *known, self.tick, sample.labels[rows])
        floor_rows = len(PARTS) if self.recipe.settings["floor"] else 0
        out_of_fold = np.full((FULLEST + 1 + floor_rows, len(sample.labels)), np.nan)

        def fit_without(recipe: Recipe, fold: int) -> tuple[Hybrid, dict[str, Table]]:
            inside = folds == fold
            hybrid, tables = first_year(recipe, sample, sample.x, rows[~inside])
            x = sample.x.take(rows[inside], axis=1)
            out_of_fold[:, rows[inside]] = self._scores(self._as_used(hybrid), x)
            return hybrid, tables

        left_out = [*range(plan.folds), NO_FOLD]
        for hybrid, tables in side_by_side(fit_without, self.recipe, left_out, len(rows)):  # noqa: B007
            self.tick()
        if events := sample.training_events:
            hybrid = with_later_years(
                hybrid, sample.x, rows, events, max(horizons), self.recipe.seed
            )
        hybrid = self._as_used(hybrid)
        final = self._scores(hybrid, sample.x)
        if plan.base_rate:
            scores = final[FULLEST, rows]
            shift = shift_to_mean(scores[~np.isnan(scores)], plan.base_rate)
            hybrid, final, out_of_fold = hybrid.shifted(shift), final + shift, out_of_fold + shift

        fit, crossed = (np.array([s[FULLEST], expit(s[FULLEST])]) for s in (final, out_of_fold))
        judged = {
            "parts": self._by_part(final, out_of_fold),
            "horizons": self._by_horizon(hybrid, horizons),
            "ratings": self._against_ratings(fit[PDS], crossed[PDS]),
        }
        needs_unit = bool(hybrid.floor and sample.features.rates)
        features = replace(sample.features, needs_unit=needs_unit)
        predictor = Predictor(Pipeline(None, hybrid), OF_LOG_ODDS)
        model = Model(plan.kind, features, predictor, None, {}, plan.scale, {})
        if firms := sample.judged_firms:
            judged["events"] = firms.answers(event_scorers(model, self.backend))
        fitted = fit_record(plan, sample, self._meaning) | {
            "settings": dict(self.recipe.settings),
            "horizons": list(horizons),
            "figures": figures_by_sample(sample, fit, crossed, bool(plan.market_labels)),
            "tables": {name: table for name, table in judged.items() if table} | tables,
            "notes": sample.notes + self._notes(hybrid) + self._on_ratings,
        }
        return replace(model, fitted=fitted)

    def _as_used(self, hybrid: Hybrid) -> Hybrid:
        has_gaps = self.recipe.settings["gaps"]
        return hybrid if has_gaps else hybrid.blind_to(range(len(self.recipe.names)))

    def _scores(self, hybrid: Hybrid, x: np.ndarray) -> np.ndarray:
        """Return a row of scores for each sub-model, the whole model and each floor sub-model."""
        backend, features = self.backend, self.backend.asarray(x)

        def of_parts(hybrid: Hybrid | None) -> list[np.ndarray]:
            models = map(hybrid.with_only, range(len(PARTS))) if hybrid else ()
            return [backend.to_host(model.scores(backend, features)) for model in models]

        scores = of_parts(hybrid)
        fullest = np.choose(hybrid.part_codes(x), [*scores, np.nan])
        return np.array([*scores, fullest, *of_parts(hybrid.size_free)])

    def _unseen(
        self, final: np.ndarray, out_of_fold: np.ndarray
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return the values and the row mask of the out-of-fold and of the held-out sample."""
        return {
            "out of fold": (out_of_fold, self.sample.training),
            "held out": (final, self.sample.held_out),
        }

    def _against_ratings(self, final: np.ndarray, out_of_fold: np.ndarray) -> Table:
        sample = self.sample
        if sample.rated is None:
            return []
        return [
            {"sample": name} | row
            for name, (pd, inside) in self._unseen(final, out_of_fold).items()
            for row in agreement_with_ratings(pd[inside], sample.rated[inside])
        ]

    def _by_part(self, final: np.ndarray, out_of_fold: np.ndarray) -> Table:
        sample = self.sample
        titles = [*PARTS, None, *(f"{part} {WITHOUT_SIZE}" for part in PARTS)]
        rows: list[dict[str, Any]] = [
            {"part": part, "sample": name}
            | figures(scores[code, inside], expit(scores[code, inside]), sample.defaults[inside])
            for code, part in enumerate(titles[: len(final)])
            if part
            for name, (scores, inside) in self._unseen(final, out_of_fold).items()
        ]
        return [row for row in rows if row["rows"]]

    def _by_horizon(self, hybrid: Hybrid, horizons: Sequence[int]) -> Table:
        sample, backend = self.sample, self.backend
        if not (sample.events and sample.training_events):
            return []
        forecast = hybrid.forecast(backend, sample.x, max(horizons))
        samples = {
            "training": (sample.training_events, sample.training),
            "held out": (sample.events, sample.held_out),
        }
        rows: Table = []
        for name, (events, inside) in samples.items():
            for years in horizons:
                pd = backend.to_host(forecast.pds[years - 1])[inside]
                found = figures(pd, pd, events.default_within(years)[inside])
                rows.append({"years": years, "sample": name} | found)
        return [row for row in rows if row["rows"]]

    @property
    def _meaning(self) -> str:
        plan = self.plan
        if self.sample.rated is not None:
            has_defaults = not np.isnan(self.sample.defaults[self.rows]).all()
            also = " and to the observed defaults" if has_defaults else ""
            return f"fitted to the PDs of the ratings{also}{plan.anchor}"
        if not plan.market_labels:
            return f"fitted to the observed defaults{plan.anchor}"
        return f"fitted to the market's view, on the scale of {LEVEL_FROM}{plan.anchor}"

    @property
    def _on_ratings(self) -> list[str]:
        sample, rows = self.sample, self.rows[:: 1 + len(self.rows) // PRESCAN_ROWS]
        if sample.rated is None or not run_backward(
            sample.rated[rows], sample.x[:, rows], self.recipe.names
        ):
            return []
        return [
            "The ratings seem to run backward: firms with better accounts have riskier grades. "
            "Check that --scale gives the best grade the lowest max_pd."
        ]

    def _notes(self, hybrid: Hybrid) -> list[str]:
        listed, market, private = (hybrid.parts[code] for code in (LISTED, MARKET, PRIVATE))
        if not (listed or market):
            return [
                "The model has no sub-model for listed firms, because the training data has too "
                "little market data or too few defaults of listed firms. Every firm is scored by "
                "its accounts."
            ]
        if not private:
            return [
                "The model has no sub-model for private firms, so only listed firms will get a PD."
            ]
        return []
