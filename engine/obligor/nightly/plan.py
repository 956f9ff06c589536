"""What a night's configuration asks for, with its model, scenarios and tape read and checked."""

from dataclasses import dataclass, replace

from obligor.book.fx import Rates, read_fx_rates
from obligor.book.options import BookOptions
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.economy.link import read_link
from obligor.errors import InputError
from obligor.market.snapshot import MarketOptions
from obligor.nightly.config import OF_PROVISION, Config
from obligor.nightly.watch_rules import WatchRules
from obligor.provisioning.provider import ProvisionOptions
from obligor.provisioning.stages import StageRules
from obligor.scenarios.fed import checked_settings
from obligor.scenarios.files import read_scenarios
from obligor.scenarios.scenario import Scenario
from obligor.stress_testing.options import StressOptions, wants_lifetime
from obligor.tables.options import name_list


@dataclass(frozen=True, kw_only=True)
class Plan:
    scoring: BookOptions
    terms: LoanTerms
    tape: Tape | None
    scenarios: list[Scenario]
    stress: StressOptions
    provision: ProvisionOptions | None
    watch: WatchRules

    @classmethod
    def of(cls, config: Config) -> "Plan":
        reading, market = config.reading, MarketOptions(**config.taken_by(MarketOptions))
        scoring = BookOptions.of(
            market, reading, as_of=config.as_of, **config.taken_by(BookOptions.of)
        )
        link = read_link(config["macro"]) if config["macro"] else None
        named, sensitivities = config["scenarios"], config["sensitivities"] or {}
        checked_settings(sensitivities)
        if link and not named:
            raise InputError("The key macro needs scenarios with macro variables. Name them too.")
        scenarios = (
            read_scenarios(named, sensitivities, reading, link, config["weights"]) if named else []
        )
        given = config.taken_by(LoanTerms)
        given["fx"] = read_fx_rates(config["fx"], reading, config.as_of)
        terms = LoanTerms(
            **given, as_of=config.as_of, with_maturity=bool(scenarios), with_marks=True
        )
        lifetime = wants_lifetime(bool(config["lifetime"]), terms, scenarios)
        stress = StressOptions(**config.taken_by(StressOptions), with_lifetime=lifetime).covering(
            scenarios
        )
        if provision := _provision(config, scenarios, terms.fx):
            # The stress test and the provision share one reading of the loans, so it covers the
            # needs of both.
            stress = replace(stress, with_lifetime=True)
            terms = provision.loan_terms(replace(terms, with_capital=bool(scenarios)))
        terms = stress.loan_terms(terms) if scenarios else terms
        return cls(
            scoring=replace(scoring, scale=scoring.grading),
            terms=terms,
            tape=Tape(config["exposures"], reading, terms) if config["exposures"] else None,
            scenarios=scenarios,
            stress=stress,
            provision=provision,
            watch=WatchRules(**config["watch"] or {}),
        )

    @property
    def terms_of_headline(self) -> LoanTerms:
        """Return the loan terms that today's expected loss depends on."""
        return LoanTerms(lgd=self.terms.lgd, fx=self.terms.fx, with_marks=True)


def _provision(
    config: Config, scenarios: list[Scenario], fx: Rates | None
) -> ProvisionOptions | None:
    """Return the options of the night's provision, or None if it has no provision.

    The provision uses the scenarios that have a weight. The others are only stress tests.
    """
    if not config["provision"]:
        if given := [key for key in OF_PROVISION if key in config.values]:
            raise InputError(f"The key {given[0]} is for the provision. Add provision = true.")
        return None
    rules, skipped = StageRules(**config.taken_by(StageRules)), config["skip_checks"] or []
    if set(rules.checks_to_skip(skipped)) != set(name_list(skipped)):
        raise InputError(
            "A night counts a loan with over 90 days of arrears as in default, but stage_3_days "
            'allows longer arrears. Lower stage_3_days, or add skip_checks = ["arrears"].'
        )
    weighted = [scenario for scenario in scenarios if scenario.weight is not None]
    return ProvisionOptions.of(weighted, rules, bool(config["downturn_lgd"]), fx)
