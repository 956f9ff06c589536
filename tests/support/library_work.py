"""How the stand-ins for RAPIDS touch the device: on the stream that the real library would use."""

import contextlib
import sys
import types

from obligor.system.devices import choose_backend


def _emulator():
    emulator = sys.modules.get("tests.emulator")
    return emulator.install() if emulator and emulator.install.cache_info().currsize else None


def count(event, times=1):
    """Add to the emulator's counts what the real library would do."""
    if device := _emulator():
        device.count(event, times)


@contextlib.contextmanager
def on_stream(stream):
    """Yield CuPy, set to work on this stream. None stands for the library's default stream.

    The emulator holds the work to the order of the streams, but leaves it out of its counts.
    """
    xp = choose_backend("cuda").xp
    if not (device := _emulator()):
        yield xp
        return
    stream = stream or types.SimpleNamespace(__cuda_stream__=lambda: (0, 1))
    callers = xp.cuda.get_current_stream()
    xp.cuda.Stream.from_external(stream).use()
    try:
        with device.uncounted():
            yield xp
    finally:
        callers.use()
