"""All that a user's program can depend on, found by using the product as such a program would.

It reaches for no inner module but the vocabulary and the ratios, and finds those wherever they lie,
so it also runs on a release.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import shlex
import shutil
import typing
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import obligor
from obligor import cli

STORED = Path(__file__).parent / "stored"

# In the demo's folder. Each is run with --json.
COMMANDS = [
    "score book.csv -o merton.csv",
    "score book.csv --model model.obligor --premium -o rated.csv",
    "calibrate prices.csv --rate 0.03 -o series.csv",
    "train portfolio.csv -o logit.obligor --kind logit --segment lgd --test-from 2024 --folds 2",
    "train portfolio.csv -o card.obligor --kind scorecard --folds 2 --good-share 0.8 --tables card",
    "validate history.csv --by year --reference history.csv",
    "compare portfolio.csv --kinds logit,lda --test-from 2023",
    "explain portfolio.csv --model card.obligor -o reasons.csv",
    "stress book.csv -o path.csv --scenarios scenarios.toml --detail detail.csv --reverse 90",
    "stress book.csv -o sectors.csv --by sector --scenarios scenarios.csv",
    "stress book.csv -o ratings.csv --by rating",
    "simulate rated.csv --paths 1000 -o contributions.csv",
    "run nightly.toml --as-of 2026-12-18 --redo --log-json",
    "run nightly.toml --as-of 2026-12-18 --log-json",
    "run every-key.toml --as-of 2026-12-17",
    "run held.toml --as-of 2026-12-18 --log-json",
    "score book.csv --model reference-1 --horizons 1,3 --base-rate 0.02 -o anchored.csv",
    "explain book.csv --model reference-1 --odds-factor 1.5 -o hybrid-reasons.csv",
    "calibrate prices.csv --rate 0.03 --model reference-1 --horizons 1,5 -o rated-series.csv",
    "train portfolio.csv -o hybrid.obligor --kind hybrid --features current_ratio,sector --folds 2",
    "compare portfolio.csv --kinds lda --incumbent lgd --scheme years --folds 2",
    "macro counts.csv -o counts.toml",
    "macro counts.csv --history economy.csv --variables gdp_growth -o link.toml",
    "stress book.csv -o loans.csv --exposures tape.csv --fx EUR=1 USD=0.9 --model reference-1"
    " --scenarios outlook.toml --macro link.toml --downturn-lgd --detail loan-detail.csv",
    "simulate rated.csv --exposures tape.csv --fx EUR=1 USD=0.9 --paths 1000 --by borrower"
    " --scenarios market-crash -o borrowers.csv",
    "run loans.toml --as-of 2026-12-17",
    "run loans.toml --as-of 2026-12-18 --log-json",
    "score absent.csv -o absent.parquet",
    "score book.csv --no-such-option",
    "score book.csv -o strict.csv --strict",
    "run nightly.toml --as-of 2026-12-19 --scheduler nowhere://",
]
# Their keys are the user's data, or the machine's.
_NOT_OURS = {"versions", "segments"}


def surface():
    """Works in the current folder, which must be empty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        demo = obligor.demo(".", rows=4000, device="cpu")
        _add_default_kind(demo)
        _write_inputs()
        runs = {line: _run(line) for line in COMMANDS}
        results = _results(demo)
    vocabulary, ratios = _inner("vocabulary").VOCABULARY, _inner("ratios").RATIOS
    return {
        "api": {name: _describe(getattr(obligor, name)) for name in obligor.__all__},
        "attributes": {name: _public(result) for name, result in results.items()},
        "options": {name: _options(name) for name in cli.COMMANDS},
        "exit codes": {line: code for line, (code, _, _) in runs.items()},
        "json": {line: sorted(_keys(json.loads(out))) for line, (_, out, _) in runs.items() if out}
        | {name: sorted(_keys(results[name].to_dict())) for name in ("demo", "doctor")},
        "events": sorted(_events(err for line, (_, _, err) in runs.items() if "--log" in line)),
        "files": sorted(str(path) for path in Path("nights").glob("[!.]*/**/*.*")),
        "columns": _output_columns(),
        "input columns": {name: list(term.aliases) for name, term in vocabulary.items()},
        "ratios": {name: ratio.formula for name, ratio in ratios.items()},
        "choices": _choices(),
    }


def losses(released, present, path=()):
    """What `released` has and `present` lacks. More is no loss, and a list's order is free."""
    where = " > ".join(path)
    if isinstance(released, dict) and isinstance(present, dict):
        for key, value in released.items():
            if key in present:
                yield from losses(value, present[key], (*path, key))
            else:
                yield f"{where}: {key} is gone"
    elif isinstance(released, list) and isinstance(present, list):
        yield from (f"{where}: {item} is gone" for item in released if item not in present)
    elif released != present:
        yield f"{where}: was {released!r}, is {present!r}"


def _inner(name):
    package = Path(obligor.__file__).parent
    [file] = package.rglob(f"{name}.py")
    return importlib.import_module(f"obligor.{file.parent.name}.{name}")


def _add_default_kind(demo):
    """Some keys depend on the model's kind, and the first release's demo had the default one."""
    demo.steps += [
        ("train", obligor.train("portfolio.csv", "model.obligor", test_from=2024)),
        ("score", obligor.score("book.csv", "pd.parquet", model="model.obligor")),
        *(("run", obligor.run("nightly.toml", f"2026-12-{day}", redo=True)) for day in (17, 18)),
    ]


def _write_inputs():
    shutil.copytree(STORED / "inputs", ".", dirs_exist_ok=True)
    obligor.score("portfolio.csv", "history.csv", model="model.obligor", model_only=True)
    walk = np.random.default_rng(0).normal(0, 0.02, 100).cumsum()
    days = pd.bdate_range("2025-01-01", periods=100)
    prices = {"firm_id": "A", "date": days, "market_cap": 50 * np.exp(walk), "default_point": 80}
    pd.DataFrame(prices).to_csv("prices.csv", index=False)
    _write_loans_and_economy()


def _write_loans_and_economy():
    random, years = np.random.default_rng(0), np.arange(2000, 2026)
    firms = [*pd.read_csv("book.csv").firm_id[:40].repeat(2), "unknown"]
    loans = {"firm_id": firms, "loan_id": range(81), "ead": 10, "lgd": 0.4, "maturity": 3}
    loans |= {"currency": ["EUR", "USD", "EUR"] * 27, "in_default": [1] + [0] * 80}
    pd.DataFrame(loans).to_csv("tape.csv", index=False)
    growth = random.normal(2, 2, len(years)).round(1)
    defaults = random.poisson(40 * np.exp(-0.1 * (growth - 2).cumsum()))
    counts = {"year": years, "obligors": 2000, "defaults": defaults}
    pd.DataFrame(counts).to_csv("counts.csv", index=False)
    pd.DataFrame({"year": years, "gdp_growth": growth}).to_csv("economy.csv", index=False)


def _run(line):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.execute([*shlex.split(line), "--json"])
    return code, out.getvalue(), err.getvalue()


def _results(demo):
    results = {command.split()[0]: result for command, result in demo.steps}
    try:
        obligor.run("held.toml", "2026-12-18")
    except obligor.NightHeld as held:
        results["held"] = held
    x = np.random.default_rng(0).normal(size=(60, 2))
    doctor = obligor.doctor(device="cpu")
    return results | {
        "demo": demo,
        "doctor": doctor,
        "doctor's kernel": doctor.kernels[0],
        "merton": obligor.merton(3, 0.8, 10, 0.05),
        "calibrate": obligor.calibrate("prices.csv", "series.csv", rate=0.03),
        "validate": obligor.validate("history.csv"),
        "validate's ranking": obligor.validate("history.csv").ranking,
        "compare": obligor.compare("portfolio.csv", kinds=["lda"], folds=2),
        "explain": obligor.explain("book.csv", model="model.obligor"),
        "macro": obligor.macro("counts.csv"),
        "KernelSVM": obligor.KernelSVM("linear").fit(x, x[:, 0] > 0),
        "AdditiveSVM": obligor.AdditiveSVM().fit(x, x[:, 0] > 0),
    }


def _public(thing):
    """Without what scikit-learn or Python add, which changes with their versions."""
    kind = thing if isinstance(thing, type) else type(thing)
    ours = [vars(base) for base in kind.__mro__ if base.__module__.startswith("obligor")]
    names = {name for names in (*ours, vars(thing)) for name in names}
    return sorted(name for name in names if name[0] != "_" and not name.endswith("_request"))


def _describe(thing):
    if not isinstance(thing, type):
        return _parameters(thing)
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
    bases += [base.__name__ for base in thing.__mro__ if base.__name__ in obligor.__all__]
    methods = {name: getattr(thing, name) for name in ("__init__", *_public(thing))}
    signatures = {name: _parameters(m) for name, m in methods.items() if _is_written_in_python(m)}
    return {"is a": bases, "exit_code": getattr(thing, "exit_code", None)} | signatures


def _is_written_in_python(method):
    return inspect.isfunction(method) or inspect.ismethod(method)


def _parameters(function):
    """Each one's position if it has one, and its default. `required` is in order, and exact."""
    found, required = {}, []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            hint = typing.get_type_hints(function)[parameter.name]
            for keywords in typing.get_args(hint):
                found |= {name: {} for name in keywords.__annotations__}
            continue
        found[parameter.name] = described = {}
        if parameter.kind is not parameter.KEYWORD_ONLY:
            described["position"] = position
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            described["default"] = repr(parameter.default)
    return found | {"(required)": " ".join(required)}


def _options(command):
    found, usual = {}, cli.app.default_parameter
    for argument in cli.app[command].assemble_argument_collection(default_parameter=usual):
        if argument.show and not argument.children:
            default = argument.field_info.default
            described = {
                "required": bool(argument.required),
                "position": argument.index,
                "choices": list(argument.get_choices() or ()),
            }
            if isinstance(default, int | float | str):
                described["default"] = default
            found |= dict.fromkeys(argument.names, described)
    return found


def _keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{path}[]")}
    if not isinstance(value, dict) or path.rpartition(".")[2] in _NOT_OURS:
        return {path}
    return {path}.union(*(_keys(item, f"{path}.{key}") for key, item in value.items()))


def _events(logs):
    events = (json.loads(line) for log in logs for line in log.splitlines())
    return {f"{event['event']}.{key}" for event in events for key in event}


def _output_columns():
    tables = {str(path): pd.read_csv(path, nrows=0) for path in Path("card").glob("*.csv")}
    for name in re.findall(r"(?:-o|--detail) (\S+\.csv)", " ".join(COMMANDS)):
        if Path(name).exists():
            tables[name] = pd.read_csv(name, nrows=0)
    for name in (
        "nights/2026-12-18",
        "nights/_reports/2026-12-18/changes.parquet",
        "loan-nights/2026-12-18",
    ):
        tables[name] = pd.read_parquet(name)
    return {name: list(table) for name, table in sorted(tables.items())}


def _choices():
    """Names that are listed when a wrong one is given."""

    def listed(after, function, *arguments, **options):
        try:
            function(*arguments, **options)
        except obligor.InputError as error:
            return re.search(f"{after} ([^.]*)", str(error))[1].split(", ")
        raise AssertionError("a made-up name was accepted")

    book = "book.csv"
    return {
        "train": listed("choose from", obligor.train, book, kind="?"),
        "compare": listed("choose from", obligor.compare, book, kinds="?"),
        "scenarios": listed("Those are:", obligor.stress, book, scenarios="qqq"),
        "shocks": listed("The shocks are:", obligor.stress, book, scenarios={"s": {"?": 1}}),
        "sensitivities": listed("They are:", obligor.stress, book, sensitivities={"?": 1}),
        "night": listed("The keys are:", obligor.run, {"?": 1}, "2026-12-18"),
        "checks": listed("The keys are:", obligor.run, {"checks": {"?": 1}}, "2026-12-18"),
    }
