"""What the commands that query a store share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from explorer.cli.common import show_table
from explorer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from explorer.analysis import Sweep


def _percent(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="PCT", help=meaning, show_default=False)


ConfidenceOption = Annotated[
    float | None,
    _percent("--confidence", "Models that resampling events cannot tell from the best [95]."),
]
WithinOption = Annotated[
    float | None, _percent("--within", "Models at most this much above the best misfit.")
]
ImprovementOption = Annotated[
    float | None, _percent("--improvement", "Models at least this much below the reference's.")
]


def parse_range(text: str, flag: str) -> tuple[float | None, float | None]:
    """LOW:HIGH, of which either may be left out; a single number is both."""
    try:
        ends = [float(end) if end.strip() else None for end in text.split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2) or all(end is None for end in ends):
        raise InputError(f"{flag} takes a range such as 5.2:5.6, 5.2: or :5.6, not {text!r}.")
    return ends[0], ends[-1]


def state_of(sweep: "Sweep") -> dict[str, Any]:
    """The keys with which every query's JSON begins."""
    return {
        "store": str(sweep.path),
        "finished": sweep.finished,
        "n_models": sweep.n_models,
        "n_done": sweep.n_done,
    }


def show_frame(cells: "pd.DataFrame", left: int = 0) -> None:
    """Print a table of formatted cells."""
    show_table(list(cells.columns), cells.to_numpy().tolist(), left)
