"""The model file: a zip of `model.json` and NumPy arrays. Nothing in it is ever executed.

A dataclass or named tuple is stored as its fields under a tag from `TYPES`. The tags and the field
names are the format: to change one, raise `FORMAT_VERSION` and convert older files in `read_model`.
A field that a later version adds has a default, which older files and pickles then take.
"""

import dataclasses
import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obligor.errors import InputError
from obligor.market.snapshot import MarketOptions
from obligor.models import scorers
from obligor.models.calibration import Calibration
from obligor.models.features import Features
from obligor.models.hybrid import Floor, Hybrid, HybridPart
from obligor.models.missing_terms import Moments
from obligor.models.model import Model, Predictor
from obligor.models.peers import PeerMeans, Peers
from obligor.models.ranks import Ranks
from obligor.models.scale import Scale
from obligor.models.soundness import check_model
from obligor.models.woe import Axis, Binning, Woe
from obligor.system.atomic import replacing, writing
from obligor.system.paths import PathLike, input_path
from obligor.words import suggestion
from obligor_kernels.curves import Curve
from obligor_kernels.formulas.merton import Firm
from obligor_kernels.formulas.trees import Forest
from obligor_kernels.svm.expansion import Expansion
from obligor_kernels.svm.space import KernelSpace

FORMAT, FORMAT_VERSION = "obligor-model", 3
LARGEST_BYTES, LARGEST_JSON = 2 << 30, 64 << 20  # unpacked

# A name always refers to the same fit, so a new fit gets a new name.
SHIPPED = {"reference": "reference-2", "reference-1": "reference-1", "reference-2": "reference-2"}

TYPES: dict[str, type] = {
    "additive": scorers.Additive,
    "axis": Axis,
    "binning": Binning,
    "calibration": Calibration,
    "curve": Curve,
    "expansion": Expansion,
    "features": Features,
    "floor": Floor,
    "forest": Forest,
    "hybrid": Hybrid,
    "hybrid_part": HybridPart,
    "kernel": scorers.Kernel,
    "kernel_space": KernelSpace,
    "linear": scorers.Linear,
    "market_options": MarketOptions,
    "merton_inputs": Firm,
    "model": Model,
    "moments": Moments,
    "peer_means": PeerMeans,
    "peers": Peers,
    "pipeline": scorers.Pipeline,
    "predictor": Predictor,
    "ranks": Ranks,
    "scale": Scale,
    "trees": scorers.Trees,
    "woe": Woe,
}
_TAGS = {kind: tag for tag, kind in TYPES.items()}


def save_model(model: Model, path: Path) -> None:
    arrays: list[np.ndarray] = []
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "model": _encoded(model, arrays)}
    with replacing(path) as draft, writing(path), zipfile.ZipFile(draft, "w") as archive:
        # A ZipInfo of our own has no time stamp, so the same fit gives the same bytes.
        archive.writestr(
            zipfile.ZipInfo("model.json"), json.dumps(content, indent=1), zipfile.ZIP_DEFLATED
        )
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"arrays/{number}.npy"), "w") as member:
                np.save(member, array, allow_pickle=False)


def model_path(source: PathLike) -> Path:
    """Return a model's path. A user's own file wins over a shipped model of the same name."""
    if (name := os.fspath(source)) in SHIPPED and not Path(name).is_file():
        return shipped_path(name)
    return input_path(source)


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name("shipped") / f"{SHIPPED[name]}.obligor"


def read_model(source: Model | PathLike) -> Model:
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"model must be a path or what obligor.train gives, not {source!r}.")
    try:
        with zipfile.ZipFile(model_path(source)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
            if archive.getinfo("model.json").file_size > LARGEST_JSON:
                raise ValueError("its description has more than 64 MiB")
            content = json.loads(archive.read("model.json"))
            _check_version(source, content)
            model = _decoded(content["model"], archive, set())
        check_model(model)
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        hint = suggestion(str(source), SHIPPED)
        raise InputError(f"Cannot read the model {source}: {error.strerror}.{hint}") from error
    except (_TooNew, MemoryError):
        raise
    except Exception as error:  # zip, zlib, JSON and NumPy each raise many error types of their own
        raise InputError(
            f"{source} is damaged, or is not a model file ({error}). Copy or train it again."
        ) from error
    return model


class _TooNew(InputError):
    pass


def _check_version(source: object, content: dict[str, Any]) -> None:
    if content["format"] != FORMAT:
        raise ValueError(f"its format is {content['format']!r}")
    if content["format_version"] > FORMAT_VERSION:
        raise _TooNew(
            f"{source} has format version {content['format_version']}, and this Obligor reads up "
            f"to version {FORMAT_VERSION}. Upgrade Obligor."
        )


def _encoded(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    if type(value) in _TAGS:
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        return {"$type": _TAGS[type(value)]} | {
            n: _encoded(getattr(value, n), arrays) for n in names
        }
    if isinstance(value, Mapping):  # wrapped, as its keys may be users' text
        return {"$map": {key: _encoded(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encoded(item, arrays) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, archive: zipfile.ZipFile, taken: set[int]) -> Any:
    match value:
        case {"$array": int(number)}:
            if number in taken:  # or a small file could fill any memory
                raise ValueError(f"it uses array {number} twice")
            taken.add(number)
            return _array(archive.read(f"arrays/{number}.npy"))
        case {"$map": dict(items)}:
            return {key: _decoded(item, archive, taken) for key, item in items.items()}
        case {"$float": str(text)}:
            return float(text)
        case {"$type": str(tag), **fields}:
            return TYPES[tag](
                **{str(n): _decoded(item, archive, taken) for n, item in fields.items()}
            )
        case list():
            return [_decoded(item, archive, taken) for item in value]
    return value


def _array(content: bytes) -> np.ndarray:
    """Load a `.npy` array, after checking that its header matches its length.

    Without the check, NumPy would allocate whatever memory the header asks for.
    """
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "iuf" or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array is not what its header says")
    return np.load(io.BytesIO(content), allow_pickle=False)
