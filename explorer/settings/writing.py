"""Writes settings as TOML with comments, which TOML libraries do not lay out as a person would."""

import json
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from explorer.settings.sections import FILE_KEYS, Settings

_NAMES_PER_LINE = 8


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else toml_value(key)


def toml_value(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    # JSON's strings, numbers and booleans are TOML's, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(path: str, folder: Path) -> str:
    """`path` as seen from `folder`; absolute if the two share little more than the root."""
    file = Path(path).absolute()
    file = file.parent.resolve() / file.name
    try:
        near = len(Path(os.path.commonpath([file, folder])).parts) > 1
    except ValueError:  # on another drive
        near = False
    return (Path(os.path.relpath(file, folder)) if near else file).as_posix()


def _comment(text: str) -> list[str]:
    return [f"# {line}" for part in text.splitlines() for line in textwrap.wrap(part, 96)]


def settings_text(settings: Settings, folder: Path, comments: Mapping[str, str]) -> str:
    """The keys that were set, for a file in `folder`.

    `comments` go above the file (key ""), a table ("models") or a key ("models.vp").
    """
    tables = settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for table, key in FILE_KEYS:
        if given := tables.get(table, {}).get(key):
            names = given if isinstance(given, list) else [given]
            names = [_relative(name, folder.resolve()) for name in names]
            tables[table][key] = names[0] if len(names) == 1 else names

    lines = _comment(comments.get("", ""))
    for table in Settings.model_fields:
        keys = tables.get(table, {})
        if keys or table in comments:
            lines += ["", f"[{table}]", *_comment(comments.get(table, ""))]
        for key in sorted(keys, key=lambda key: ("data", key) not in FILE_KEYS):
            lines += _comment(comments.get(f"{table}.{key}", ""))
            value = keys[key]
            if (table, key) == ("select", "events"):
                rows = (
                    value[n : n + _NAMES_PER_LINE] for n in range(0, len(value), _NAMES_PER_LINE)
                )
                lines += ["events = [", *(f"  {toml_value(row)[1:-1]}," for row in rows), "]"]
            elif isinstance(value, list) and value and isinstance(value[0], dict | str):
                lines += [f"{key} = [", *(f"  {toml_value(item)}," for item in value), "]"]
            else:
                lines.append(f"{key} = {toml_value(value)}")
    return "\n".join(lines).lstrip() + "\n"
