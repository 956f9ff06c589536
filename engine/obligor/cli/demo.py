from pathlib import Path

from obligor import demonstration
from obligor.cli.options import ANY_HARDWARE, Hardware, Json, Seed, show
from obligor.cli.score import show_summary
from obligor.report import terminal


def demo(
    folder: Path = Path("obligor-demo"),
    /,
    *,
    rows: int = 50_000,
    seed: Seed = 0,
    as_json: Json = False,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Take a made-up portfolio through the product.

    Args:
        folder: Where the files go.
        rows: Firm-years to make up.
    """
    result = demonstration.demo(folder, rows=rows, seed=seed, **hardware.arguments())
    show(result, as_json, _show)


def _show(result: demonstration.Demonstration) -> None:
    terminal.line(f"Wrote {result.portfolio}. {demonstration.NOTICE}")
    terminal.line("Its private firms have no market_cap, so Merton's model leaves them unscored.")
    terminal.heading(f"$ obligor score {result.portfolio} -o {result.scoring.output}")
    show_summary(result.scoring)
