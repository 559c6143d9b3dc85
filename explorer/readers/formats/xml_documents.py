"""Parsing XML safely, whole or as a stream; and what the readers that go through ObsPy share."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple
from xml.parsers import expat

from explorer.errors import VelsweepError
from explorer.readers import limits
from explorer.readers.source import Source
from explorer.wording import quoted

# The declared encoding no longer holds once the text has been decoded.
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
_OWN_NAMESPACE = re.compile(r"quakeml\.org|seiscomp|seisan|^$")
_DEEPEST = 1000


class Element(NamedTuple):
    """An element with the texts and attributes that were asked for, and its `parts` likewise."""

    name: str
    line_number: int
    fields: dict[str, str]
    parts: list["Element"]

    def text(self, field: str = "") -> str:
        """An attribute, or the text at a path such as time/value; by default its own text."""
        return self.fields.get(field, "")

    def all(self, name: str) -> list["Element"]:
        """The parts of one name."""
        return [part for part in self.parts if part.name == name]


def has_root(source: Source, name: str) -> bool:
    """Whether the file is XML with an element of this name near its start."""
    start = source.text[:20_000]
    return start.lstrip().startswith("<") and bool(re.search(rf"<(\w+:)?{name}\b", start, re.I))


def _parser(source: Source, namespace_separator: str | None = None) -> expat.XMLParserType:
    """A parser that refuses a DOCTYPE, without which no entity can be declared or fetched."""
    parser = expat.ParserCreate(namespace_separator=namespace_separator)

    def refuse_doctype(*_: object) -> None:
        message = "a DOCTYPE has no place in this format; remove it"
        raise source.error(message, parser.CurrentLineNumber)

    parser.StartDoctypeDeclHandler = refuse_doctype
    return parser


def _feed(source: Source, parser: expat.XMLParserType, data: str | bytes, is_last: bool) -> None:
    try:
        parser.Parse(data, is_last)
    except expat.ExpatError as error:
        raise source.error(f"broken XML: {expat.ErrorString(error.code)}", error.lineno) from None


def xml_stream(source: Source) -> io.BytesIO:
    """The document, checked to be well formed. ObsPy would take a path for a glob or a URL."""
    if len(source.text) > limits.MAX_XML_BYTES:
        size = f"{limits.MAX_XML_BYTES // 2**20} MB"
        raise source.error(f"larger than the limit of {size} for XML; split it, or use CSV", 1)
    data = _DECLARATION.sub(r"\1", source.text).encode(errors="replace")
    _feed(source, _parser(source), data, True)
    return io.BytesIO(data)


class _Place(dict[str, "_Place"]):
    """A position in a document; it maps the tags met there to the positions that they open."""

    def __init__(self, layout: Mapping[str, str], owner: str = "", path: str = "") -> None:
        self.layout, self.owner, self.path = layout, owner, path
        self.is_element = bool(owner) and not path
        self.is_wanted = self.is_element or path in layout.get(owner, "").split()

    def __missing__(self, tag: str) -> "_Place":
        namespace, _, name = tag.rpartition(" ")
        if not _OWN_NAMESPACE.search(namespace) and name != "nordic_pick_weight":
            name = "-"
        if name in self.layout and (self.is_element or not self.owner):
            place = _Place(self.layout, name)
        else:
            place = _Place(self.layout, self.owner, f"{self.path}/{name}".lstrip("/"))
        self[tag] = place
        return place


def elements(source: Source, layout: Mapping[str, str]) -> Iterator[Element]:
    """The outermost elements that `layout` names, each with the paths that it lists for them.

    Nothing else of the document is kept.
    """
    parser = _parser(source, " ")
    places = [_Place(layout)]
    done: list[Element] = []
    opened = [Element("", 1, {}, done)]
    texts: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        places.append(place := places[-1][tag])
        texts.clear()
        if place.is_element:
            opened.append(Element(place.owner, parser.CurrentLineNumber, {}, []))
        if attributes and place.is_wanted:
            opened[-1].fields.update({key: text.strip() for key, text in attributes.items()})
        if len(places) > _DEEPEST:
            raise source.error("broken XML: nested too deeply", parser.CurrentLineNumber)

    def end(_: str) -> None:
        if (place := places.pop()).is_wanted:
            opened[-1].fields[place.path] = "".join(texts).strip()
            if place.is_element:
                element = opened.pop()
                opened[-1].parts.append(element)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = texts.append
    for number, chunk in enumerate(source.chunks()):
        _feed(source, parser, chunk if number else _DECLARATION.sub(r"\1", chunk), False)
        yield from done
        done.clear()
    _feed(source, parser, "", True)
    yield from done


@contextmanager
def through_obspy(source: Source, what: str) -> Iterator[None]:
    """Turn whatever ObsPy raises into a message, and what it warns of into notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", "Could not convert")
        try:
            yield
        except ImportError as error:
            raise VelsweepError(
                f"ObsPy is needed to read the {what}, but its installation is broken: {error}. "
                "Mend it with: pip install --upgrade obspy"
            ) from error
        except Exception as error:
            cause = quoted(str(error)) if str(error) else type(error).__name__
            raise source.error(f"ObsPy cannot read the {what} that starts here: {cause}") from None
    for warning in caught[:3]:
        source.note(f"ObsPy warns: {quoted(str(warning.message))}")
