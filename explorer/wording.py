"""Counts, lists, durations and rates as a person would write them."""

import math
import re
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 model" and "1,200 models"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def counted_reason(count: int, reason: str) -> str:
    """A count with a phrase in the plural, as in "1 event with fewer than 5 picks"."""
    if count == 1:
        singular = re.sub(
            r"\b(pick|event|station|reading|shot|pair|line)s\b|\b(entr)ies\b", _one, reason, count=1
        )
        reason = re.sub(r"^(\w+ (that|which)) are\b", r"\1 is", singular)
    return f"{count:,} {reason}"


def _one(plural: re.Match[str]) -> str:
    return plural[1] or f"{plural[2]}y"


def format_duration(seconds: float) -> str:
    """A duration to the precision a person wants."""
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02d} min"
    return f"{minutes} min {rest:02d} s" if minutes else f"{rest} s"


def format_rate(per_second: float, unit: str = "model") -> str:
    """A rate, whether each `unit` takes microseconds or minutes."""
    if per_second < 1:
        return f"{format_duration(1 / per_second)} {'an' if unit[0] in 'aeio' else 'a'} {unit}"
    return f"{per_second:,.{0 if per_second > 20 else 1}f} {unit}s/s"


def quoted(text: str) -> str:
    """A piece of a user's file, short and printable enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object], most: int = 10) -> str:
    """The first few names, and how many more there are."""
    texts = [str(name) for name in names]
    shown = ", ".join(
        t if t.isprintable() and 0 < len(t) <= 60 else quoted(t) for t in texts[:most]
    )
    return shown + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def number(value: float, form: str) -> str:
    """A number, or a dash for NaN."""
    return "-" if math.isnan(value) else format(value, f"z{form}").removesuffix(".")
