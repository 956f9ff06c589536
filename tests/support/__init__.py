import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[2]
SHARED_DATA = Path(os.environ.get("OBLIGOR_TEST_DATA", ROOT.parent / "shared" / "data"))
SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
EMULATED = bool(os.environ.get("OBLIGOR_EMULATE"))
ON_HARDWARE = not (SIMULATED or EMULATED)  # for the `cuda` tests

HULL = {"market_cap": 3.0, "equity_vol": 0.8, "default_point": 10.0, "risk_free_rate": 0.05}
HULL_PD = 0.126971241


def python(*arguments, cwd=ROOT, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
        check=False,
    )


def sized(full, simulated):
    """The simulator runs each GPU thread in Python, so it gets smaller problems."""
    return simulated if SIMULATED else full


def hull(rows=1, **columns):
    return pd.DataFrame(HULL | columns, index=range(rows))
