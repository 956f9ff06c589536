"""The commands by task, as `obligor --help` lists them. The examples run in the demo's folder."""

import re
from typing import NamedTuple

EXAMPLE_WIDTH = 72


class Entry(NamedTuple):
    summary: str
    example: str  # what follows the command's name


_SHIPPED = "--model reference-2 --unit 'money=USD m'"
TASKS = {
    "Get started": {
        "demo": Entry("Take a made-up portfolio through the product.", "--quarter"),
        "check": Entry(
            "Show how a file is understood and what is wrong with it, and save its layout.",
            "book.csv --unit 'money=USD m' -o book-layout.toml",
        ),
    },
    "Give each firm a PD": {
        "score": Entry(
            "Give every firm in a file a probability of default.", f"book.csv {_SHIPPED} -o pd.csv"
        ),
        "calibrate": Entry(
            "Estimate volatilities and PDs from daily prices.",
            f"prices.csv --balance balance.csv --rate 0.04 {_SHIPPED} -o listed.csv",
        ),
        "explain": Entry(
            "Give the reasons for each firm's PD, and show what drives a model.",
            f"book.csv {_SHIPPED} -o reasons.csv",
        ),
    },
    "Estimate losses": {
        "stress": Entry(
            "Put a book through scenarios: PD, expected loss, capital and migration.",
            f"book.csv {_SHIPPED} --scenarios severe-recession -o stress.csv",
        ),
        "provision": Entry(
            "Give each loan its stage and its expected credit loss, under IFRS 9 or CECL.",
            f"book.csv --exposures loans.csv {_SHIPPED} --as-of 2026-09-30 -o provision.csv",
        ),
        "simulate": Entry(
            "Simulate default losses: expected loss, VaR and expected shortfall.",
            f"book.csv {_SHIPPED} --paths 20000 --report losses.html",
        ),
        "macro": Entry(
            "Fit the link from the economy to default rates, for stress and simulate.",
            "defaults.csv --history economy.csv --variables 'change(unemployment)' -o link.toml",
        ),
    },
    "Watch a book over time": {
        "run": Entry(
            "Recalculate the whole book for one night, and publish it whole or not at all.",
            "quarter.toml --as-of 2026-12-31",
        ),
        "history": Entry(
            "Follow some firms, or the whole book, from night to night.",
            "quarter --report history.html",
        ),
        "migrate": Entry(
            "Estimate transition matrices from nights, a scored panel or a rating history.",
            "panel-pd.parquet -o matrix.csv",
        ),
    },
    "Build and test a model": {
        "train": Entry(
            "Fit a model that gives firms a PD from their accounts and the market.",
            "portfolio.csv --kind hybrid --test-from 2024 -o own.obligor",
        ),
        "validate": Entry(
            "Measure how well a score ranks defaults, and whether a PD is at the right level.",
            "panel-pd.parquet --report validation.html",
        ),
        "compare": Entry(
            "Compare kinds of model on the same held-out rows.",
            "portfolio.csv --kinds hybrid,logit --test-from 2024",
        ),
    },
    "Look after the installation": {
        "doctor": Entry("Check every kernel on this machine's CPU and GPU.", "--device cpu"),
        "precompile": Entry(
            "Compile every kernel into the cache, so that no later command waits for one.",
            "--device cpu",
        ),
    },
}
COMMANDS = {name: entry for entries in TASKS.values() for name, entry in entries.items()}


def example_of(name: str) -> str:
    """Return a command's example, in lines that fit a terminal and can be pasted into a shell."""
    first, *options = re.split(r" (?=-)", f"obligor {name} {COMMANDS[name].example}")
    lines = [first]
    for option in options:
        if len(lines[-1]) + len(option) > EXAMPLE_WIDTH:
            lines.append("   ")
        lines[-1] += f" {option}"
    return " \\\n".join(lines)
