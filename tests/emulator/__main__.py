"""python -m tests.emulator MODULE [ARGUMENT ...] runs a module with the emulated GPU."""

import runpy
import sys

from tests.emulator import install

device = install()
del sys.argv[0]
try:
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
finally:
    if device.streams.faults:
        sys.exit(device.streams.faults[0])
