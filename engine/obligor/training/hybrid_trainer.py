"""From a sample to a hybrid model, with the figures of each part and each horizon."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from obligor.models.calibration import OF_LOG_ODDS
from obligor.models.hybrid import LISTED, MARKET, PARTS, PRIVATE, Hybrid
from obligor.models.model import Model, Predictor
from obligor.models.scorers import Pipeline
from obligor.training.calibration import shift_to_mean
from obligor.training.cross_validation import figures
from obligor.training.folds import NO_FOLD, assign_folds, side_by_side, tuned
from obligor.training.hybrid import fit_hybrid, on_the_scale_of, with_later_years
from obligor.training.kinds import Recipe
from obligor.training.market_view import LEVEL_FROM
from obligor.training.sample import Sample
from obligor.training.tasks import Table, Task
from obligor.training.trainer import Plan, account_of, figures_by_sample, training_rows

FULLEST = len(PARTS)  # in a table of scores by part, the row of the part that serves each firm


def first_year(
    recipe: Recipe, sample: Sample, x: np.ndarray, rows: np.ndarray
) -> tuple[Hybrid, dict[str, Table]]:
    """Fit to some `rows`. `x` has the recipe's features for the whole sample, and is not copied."""
    task = Task(
        x.T,
        sample.for_hybrid,
        recipe.names,
        recipe.settings,
        recipe.backend,
        recipe.seed,
        None,
        recipe.categories,
    )
    hybrid, tables = fit_hybrid(task, rows)
    assert isinstance(hybrid, Hybrid)
    if sample.reference_pds is not None:
        hybrid = on_the_scale_of(hybrid, x, rows, sample.reference_pds, recipe.seed)
    return hybrid, tables


class HybridTrainer:
    """The fit is by maximum likelihood, so its score needs no calibration."""

    def __init__(
        self, plan: Plan, sample: Sample, recipe: Recipe, tick: Callable[[], None]
    ) -> None:
        self.plan, self.sample, self.recipe, self.tick = plan, sample, recipe, tick
        self.rows, self.backend = training_rows(sample, plan.folds), recipe.backend

    def fit(self, horizons: Sequence[int]) -> Model:
        plan, sample, rows = self.plan, self.sample, self.rows
        folds = assign_folds(sample.labels[rows], sample.firms[rows], plan.folds, self.recipe.seed)
        if plan.tune:
            known = sample.x_at(rows), sample.for_hybrid[rows], folds
            self.recipe = tuned(plan.tune, self.recipe, *known, self.tick, sample.labels[rows])
        out_of_fold = np.full((FULLEST + 1, len(sample.labels)), np.nan)

        def fit_without(recipe: Recipe, fold: int) -> tuple[Hybrid, dict[str, Table]]:
            inside = folds == fold
            hybrid, tables = first_year(recipe, sample, sample.x, rows[~inside])
            out_of_fold[:, rows[inside]] = self._scores(hybrid, sample.x.take(rows[inside], axis=1))
            return hybrid, tables

        left_out = [*range(plan.folds), NO_FOLD]
        for hybrid, tables in side_by_side(fit_without, self.recipe, left_out, len(rows)):  # noqa: B007
            self.tick()
        if events := sample.training_events:
            hybrid = with_later_years(
                hybrid, sample.x, rows, events, max(horizons), self.recipe.seed
            )
        final = self._scores(hybrid, sample.x)
        if plan.base_rate:
            scores = final[FULLEST, rows]
            shift = shift_to_mean(scores[~np.isnan(scores)], plan.base_rate)
            hybrid, final, out_of_fold = hybrid.shifted(shift), final + shift, out_of_fold + shift

        fit, crossed = (np.array([s[FULLEST], expit(s[FULLEST])]) for s in (final, out_of_fold))
        judged = {
            "parts": self._by_part(final, out_of_fold),
            "horizons": self._by_horizon(hybrid, horizons),
        }
        fitted = account_of(plan, sample, self._meaning) | {
            "settings": dict(self.recipe.settings),
            "horizons": list(horizons),
            "figures": figures_by_sample(sample, fit, crossed, bool(plan.market_labels)),
            "tables": {name: table for name, table in judged.items() if table} | tables,
            "notes": sample.notes + self._notes(hybrid),
        }
        predictor = Predictor(Pipeline(None, hybrid), OF_LOG_ODDS)
        return Model(plan.kind, sample.features, predictor, None, {}, plan.scale, fitted)

    def _scores(self, hybrid: Hybrid, x: np.ndarray) -> np.ndarray:
        """A row for each part, as if it were the only one, and then one for the whole model."""
        backend, features = self.backend, self.backend.asarray(x)
        models = map(hybrid.with_only, range(len(PARTS)))
        scores = np.array([backend.to_host(model.scores(backend, features)) for model in models])
        codes = hybrid.part_codes(x)
        return np.vstack([scores, np.choose(codes, [*scores, np.nan])])

    def _by_part(self, final: np.ndarray, out_of_fold: np.ndarray) -> Table:
        sample = self.sample
        samples = {
            "out of fold": (out_of_fold, sample.training),
            "held out": (final, sample.held_out),
        }
        rows: list[dict[str, Any]] = [
            {"part": part, "sample": name}
            | figures(scores[code, inside], expit(scores[code, inside]), sample.defaults[inside])
            for code, part in enumerate(PARTS)
            for name, (scores, inside) in samples.items()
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
        if not plan.market_labels:
            return f"fitted to the observed defaults{plan.anchor}"
        return f"fitted to the market's view, on the scale of {LEVEL_FROM}{plan.anchor}"

    def _notes(self, hybrid: Hybrid) -> list[str]:
        listed, market, private = (hybrid.parts[code] for code in (LISTED, MARKET, PRIVATE))
        if not (listed or market):
            return [
                "There is no part for listed firms, for want of market data or of defaults among "
                "them. Every firm is scored by its accounts."
            ]
        if not private:
            return ["There is no part for private firms, so only listed firms will get a PD."]
        return []
