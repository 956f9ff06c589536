"""Obligor's errors and warnings, whose messages name the cause and the remedy."""

import contextlib
import importlib
import re
import warnings
from collections.abc import Collection, Container, Iterable, Iterator
from typing import Any

from obligor.passwords import without_passwords
from obligor.words import suggestion

_OUT_OF_MEMORY = (
    "CUDA_ERROR_OUT_OF_MEMORY",
    "cudaErrorMemoryAllocation",
    "CUBLAS_STATUS_ALLOC_FAILED",
    "can't start new thread",
    "Failed to launch worker thread",
    "failed to map segment",
    "bad_alloc",
)
_DEVICE_FAULT = re.compile(r"\bcudaError[A-Z]|\bCUDA_ERROR_|\bCUBLAS_STATUS_|\bCUDA error (enc|at)")


class ObligorError(Exception):
    """A failure that the message explains in full. All our errors derive from it.

    The command line shows no traceback for it, and ends with its `exit_code`. Its `options` are
    the flags that the message speaks of, without their dashes.

    Args:
        message: What went wrong, and what to do. A password in it is replaced by ***.

    Examples:
        >>> obligor.ObligorError.exit_code, obligor.InputError.exit_code
        (1, 2)
    """

    exit_code = 1

    def __init__(self, *message: object) -> None:
        super().__init__(*(without_passwords(m) if isinstance(m, str) else m for m in message))
        self.options = advised_options(str(self))


class InputError(ObligorError, ValueError):
    """A file, a column or a setting that cannot be used. It is also a `ValueError`.

    Args:
        message: The cause and the remedy.

    Examples:
        >>> obligor.score("absent.csv")
        Traceback (most recent call last):
        obligor.errors.InputError: There is no file absent.csv.
    """

    exit_code = 2


class MissingColumnError(InputError):
    """An input lacks columns.

    `problem` names the missing columns with a remedy, and `lack` names them without one. `listing`
    names the columns that the input has.
    """

    def __init__(self, problem: str, listing: str, lack: str = "") -> None:
        super().__init__(f"{problem} {listing}".strip())
        self.problem, self.listing, self.lack = problem, listing, lack or problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.listing, self.lack)


class DeviceError(ObligorError, RuntimeError):
    """The device that was asked for is absent or does not work. It is also a `RuntimeError`.

    Args:
        message: The cause and the remedy.

    Examples:
        >>> try:
        ...     firm = obligor.merton(3, 0.8, 10, 0.05, device="cuda")
        ... except obligor.DeviceError:
        ...     firm = obligor.merton(3, 0.8, 10, 0.05, device="cpu")
        >>> firm.status
        'ok'
    """


class ObligorWarning(UserWarning):
    """Something the user should know about a result: what a command prints under Notes.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as heard:
        ...     _ = obligor.score("obligor-demo/pd.parquet")
        >>> heard[0].category.__name__
        'ObligorWarning'
    """


def advised_options(text: str) -> list[str]:
    """Return the names of the command-line flags that a message mentions, without their dashes."""
    return list(dict.fromkeys(re.findall(r"(?<![\w-])--([a-z][a-z-]*)", text)))


def problem_of(error: InputError) -> str:
    """Return an error's cause and remedy, short enough for a note."""
    return error.problem if isinstance(error, MissingColumnError) else str(error)


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{setting} cannot be {value!r}: choose from {', '.join(choices)}."
            + suggestion(str(value), choices)
        )


def first_unknown(names: Iterable[str], known: Container[str]) -> str | None:
    return next((name or '""' for name in names if name not in known), None)


def warn_of(notes: Iterable[str]) -> None:
    """Issue each note as an `ObligorWarning`.

    A command prints its notes, but a function that returns a frame has no other place for them.
    """
    for note in notes:
        warnings.warn(note, ObligorWarning, stacklevel=4)  # the level skips `with_files`


def install_hint(extra: str) -> str:
    return f"In Obligor's source folder, run: pip install '.[{extra}]'"


def required(module: str, extra: str) -> Any:
    """Import a library that comes with an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. {install_hint(extra)}"
        ) from error


def first_line(error: BaseException) -> str:
    """Return the start of a library's message, short enough to quote."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return lines[0][:200].rstrip(".")


@contextlib.contextmanager
def machine_failures() -> Iterator[None]:
    """Raise `MemoryError` if a library says that memory ran out, and `DeviceError` if a GPU failed.

    Each library has classes of its own for these, but all quote the system's name for the failure.
    """
    try:
        yield
    except (MemoryError, ObligorError):
        raise
    except Exception as error:
        if any(status in str(error) for status in _OUT_OF_MEMORY):
            raise MemoryError(str(error)) from error
        if _DEVICE_FAULT.search(str(error)):
            raise DeviceError(
                f"The GPU failed ({first_line(error)}). Run obligor doctor, or use --device cpu."
            ) from error
        raise
