import os

if os.environ.get("OBLIGOR_EMULATE"):  # before anything imports numba
    from tests import emulator

    emulator.install()
