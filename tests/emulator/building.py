"""Compiling C, once for each text."""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulator"
# Rounding is PTX's to say, so nothing may be fused. Fibers jump between stacks.
FLAGS = "-O1 -march=native -ffp-contract=off -fno-math-errno -fno-strict-aliasing -U_FORTIFY_SOURCE"


def library(source, *flags, mode=ctypes.RTLD_LOCAL):
    command = ["gcc", *FLAGS.split(), *flags, "-w", "-shared", "-fPIC", f"-I{HERE}", "-xc", "-"]
    text = f"{command}{source}{(HERE / 'machine.h').read_text()}"
    path = CACHE / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        subprocess.run([*command, "-lm", "-o", draft], input=source, text=True, check=True)
        draft.rename(path)
    return ctypes.CDLL(str(path), mode)
