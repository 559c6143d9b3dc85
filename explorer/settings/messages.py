"""Turns pydantic's findings into messages that name the setting and the remedy."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from explorer.settings.grid import UNION_TAGS
from explorer.settings.sections import Settings

_MOST_SHOWN = 8
Keys = list[str | int]


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _known_keys(keys: Keys) -> list[str]:
    """The keys of the table that `keys` lead to."""
    table: type[BaseModel] = Settings
    for key in keys:
        if isinstance(key, str):
            table = next(_tables_in(table.model_fields[key].annotation))
    return list(table.model_fields)


def _place(keys: Keys) -> str:
    """A setting as the user sees it, such as `[models] vp, node 2, step`."""
    entry = "node" if keys[0] == "models" else "entry"
    inner = [f"{entry} {key + 1}" if isinstance(key, int) else key for key in keys[1:]]
    return f"[{keys[0]}] {', '.join(inner)}".strip()


def _suggestion(keys: Keys) -> str:
    key = str(keys[-1]).lower().replace("-", "_")
    known = _known_keys(keys[:-1])
    if key not in known:
        for table in Settings.model_fields:
            if key in _known_keys([table]):
                return f"it belongs under [{table}]"
    close = [name for name in known if name.startswith(f"{key}_")]
    close = difflib.get_close_matches(key, close or known, n=1, cutoff=0 if close else 0.6)
    return f"did you mean {close[0]}?" if close else f"the choices are {', '.join(known)}"


def _explain(error: ErrorDetails) -> str:
    keys = [key for key in error["loc"] if key not in UNION_TAGS]
    given = error["input"]
    if error["type"] == "extra_forbidden":
        if len(keys) == 1:
            unknown = f"table [{keys[0]}]" if isinstance(given, dict) else f"setting {keys[0]}"
            return f"unknown {unknown}; {_suggestion(keys)}"
        return f"{_place(keys[:-1])}: unknown setting {keys[-1]}; {_suggestion(keys)}"
    if error["type"] == "missing":
        return f"{_place(keys)} is missing"
    if error["type"] == "value_error":
        return f"{_place(keys)}: {error['msg'].removeprefix('Value error, ')}"
    wanted = {
        "model_type": "should be a table of keys and values",
        "tuple_type": "should be a list in [ ]",
        "path_type": "should be a file name in quotes",
        "string_type": "should be text in quotes",
        "too_long": f"takes at most {error.get('ctx', {}).get('max_length')} entries",
        "too_short": "should not be empty",
    }.get(error["type"], error["msg"].removeprefix("Input "))
    return f"{_place(keys)}: {wanted} (found {given!r:.60})"


def explain(failure: ValidationError) -> str:
    """One line for each fault; misspelt keys first, as they cause others."""
    errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    lines = [_explain(error) for error in errors[:_MOST_SHOWN]]
    if len(errors) > _MOST_SHOWN:
        lines.append(f"and {len(errors) - _MOST_SHOWN} more")
    return lines[0] if len(lines) == 1 else "".join(f"\n  {line}" for line in lines)
