"""SEISAN's STATION0.HYP: stations on cards like HYPO71's, then a model and a control line."""

import math
import re

from explorer.readers.fields import fixed
from explorer.readers.formats import hypo71
from explorer.readers.records import ModelRow, RawModel, RawStations
from explorer.readers.source import Source

# Five digits without a point are thousandths of a minute.
_FINE_MINUTES = re.compile(r".{8}\d{5}[NS]|.{17}\d{5}[EW]", re.IGNORECASE)
_HEADING = re.compile(r"\s*RESET TEST", re.IGNORECASE)
_LAYER = re.compile(r" *\d+\.\d* +-?\d+\.?\d*")


def has_stations(source: Source) -> bool:
    """Whether there are station cards, with SEISAN's settings or its finer minutes."""
    marked = any(_HEADING.match(line) or _FINE_MINUTES.match(line) for line in source.head)
    return marked and any(map(hypo71.is_station_card, source.head))


def read_stations(source: Source) -> RawStations:
    """Read the cards; names may have five characters."""
    return hypo71.read_stations(source, implied_decimals=3)


def has_model(source: Source) -> bool:
    """Whether there are station cards, which a model then follows."""
    return any(map(hypo71.is_station_card, source.head))


def read_model(source: Source) -> RawModel:
    """Read layers of Vp, top and optional Vs, and Vp/Vs from the control line after them."""
    rows: list[ModelRow] = []
    lines = source.numbered()
    next(filter(hypo71.is_station_card, lines), None)
    for line in lines:
        if not hypo71.is_station_card(line) and _LAYER.match(line):
            vp, top_km, vs = (fixed(line, first, first + 6, "a value", 3) for first in (1, 8, 15))
            rows.append(ModelRow(top_km, vp, vs or math.nan, source.line_number))
        elif rows:
            break
    ratio = fixed(next(filter(None, lines), ""), 16, 20, "Vp/Vs", 2) or math.nan
    filled = [row._replace(vs=row.vp / ratio) if math.isnan(row.vs) else row for row in rows]
    return RawModel(filled, layered=True)
