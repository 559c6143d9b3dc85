"""What the commands share. Results go to standard output, everything else to standard error."""

import json
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from explorer.errors import InputError, VelsweepWarning
from explorer.terminal import console, printable, say
from workers.notices import KernelWarning

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The settings (TOML).")]
StoreArgument = Annotated[Path, typer.Argument(metavar="STORE", help="The store of a sweep.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

_json_stream: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


@contextmanager
def json_alone(until_exit: bool) -> Iterator[None]:
    """Keep standard output for `show_json`; whatever else is printed goes to standard error.

    The descriptor itself is moved, since compiled libraries and child processes write to it. With
    `until_exit` it stays so, for what they flush as the process ends.
    """
    stream = sys.stdout
    stream.flush()
    kept = os.dup(1)
    with suppress(OSError, ValueError):  # a caller's stream may have no descriptor
        if stream.fileno() == 1:
            stream = os.fdopen(kept, "w", encoding="utf-8", closefd=False)
    os.dup2(2, 1)
    token = _json_stream.set(stream)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _json_stream.reset(token)
        if stream is not sys.stdout:
            with suppress(BrokenPipeError):
                stream.close()
            sys.stdout.flush()
        if not until_exit:
            os.dup2(kept, 1)
        os.close(kept)


def warn(text: str) -> None:
    """Print a warning."""
    say(f"Warning: {text}")


@contextmanager
def show_warnings() -> Iterator[None]:
    """Print each of our distinct warnings once, without Python's file and line."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def display(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, VelsweepWarning | KernelWarning):
                usual(message, category, *place, **more)
            elif str(message) not in seen:
                seen.add(str(message))
                warn(str(message))

        warnings.simplefilter("always", VelsweepWarning)
        warnings.showwarning = display
        yield


def numbers_of(text: str, option: str) -> list[float]:
    """The value of an option that is numbers between commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is numbers between commas, not {text!r}.") from None


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> None:
    """Print formatted cells; the first `left` columns are aligned left, the rest right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(header):
        table.add_column(name, justify="left" if column < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(printable(str(cell), sys.stdout.encoding) for cell in row))
    console().print(table)


def _plain(value: Any) -> Any:
    """`value` in JSON's own types: a table is a list of rows, and NaN is null."""
    if hasattr(value, "columns"):
        return _plain(value.to_dict("records"))
    if isinstance(value, datetime):
        return value.isoformat() if value == value else None  # NaT differs from itself
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def show_json(result: Any) -> None:
    """Print a result that may hold tables, arrays, times and paths as strict JSON."""
    text = json.dumps(_plain(result), indent=2, default=str, allow_nan=False)
    print(text, file=_json_stream.get(), flush=True)
