"""Give our readers corrupted inputs for a while, with caps on memory and on each input's time.

    python -m tools.fuzz [SECONDS [READER ...]]

Each input that gives neither a result nor an `InputError` is kept in build/fuzz.
"""

import faulthandler
import resource
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

from hypothesis import HealthCheck, Phase, given, settings

from tests.support.fuzzing import READERS, is_accepted

MOST_BYTES, MOST_SECONDS = 4 << 30, 30
FOLDER = Path("build/fuzz")


def fault_name(error: BaseException) -> str:
    """Name a caught error by its type and its last line in Obligor, or else its last line."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "obligor" in frame.filename]
    last = (ours or frames)[-1]
    return f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"


def fuzz(reader: str, seconds: float) -> Counter[str]:
    name, contents, _ = READERS[reader]
    outcomes, end = Counter[str](), time.monotonic() + seconds

    @settings(
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(contents)
    def attempt(content: bytes) -> None:
        latest = FOLDER / f"latest-{name}"  # keeps the input if the process is killed
        latest.write_bytes(content)
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
        try:
            outcomes["read" if is_accepted(reader, content) else "refused"] += 1
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # noqa: BLE001 (a panic in Rust is no Exception)
            fault = fault_name(error)
            outcomes[fault] += 1
            latest.replace(FOLDER / f"{fault}-{name}")
            if outcomes[fault] == 1:
                print(f"{fault}: {error}"[:300], flush=True)
        faulthandler.cancel_dump_traceback_later()

    while time.monotonic() < end:
        attempt()
    return outcomes


def main(seconds: str = "60", *readers: str) -> int:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    FOLDER.mkdir(parents=True, exist_ok=True)
    seen = set()
    for reader in readers or READERS:
        seen.update(outcomes := fuzz(reader, float(seconds)))
        print(reader, dict(outcomes), flush=True)
    faults = seen - {"read", "refused"}
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
