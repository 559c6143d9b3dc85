"""Renders the figures and fills the page."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from explorer.analysis import ModelLike, Sweep, files_of, open_ends, resolve_model
from explorer.errors import InputError, VelsweepWarning
from explorer.paths import PathText
from explorer.report import sections, style
from explorer.report.findings import gather
from explorer.writers import check_outputs, write_bytes, write_text

FIGURE_FORMATS = ("png", "pdf", "svg")
_PAGE_DPI, _PAPER_DPI = 200, 300
_ALL_CLEAR = (
    "the best model is plausible, and neither it nor the events touch the edge of what was searched"
)


def write_report(
    sweep: Sweep,
    output: PathText,
    figures: PathText | None,
    figure_formats: Iterable[str],
    equivalent: pd.DataFrame | None,
    true_model: ModelLike | None,
) -> list[Path]:
    """Write the page, and each figure in each format if `figures` names a folder."""
    formats = checked_formats(figure_formats)
    if equivalent is not None and "description" not in equivalent.attrs:
        raise InputError("equivalent must be a table that Sweep.equivalent() returned.")
    truth = None
    if true_model is not None:
        truth = resolve_model(true_model, sweep.study.settings).profile("the report of a sweep")
    inputs = files_of(sweep, true_model)
    check_places(output, figures, inputs)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", VelsweepWarning)
        found = gather(sweep, equivalent, truth)
    cautions = [str(item.message) for item in caught if item.category is VelsweepWarning]
    cautions += sweep.warnings()
    cautions += open_ends(sweep.parameter_ranges(found.equivalent))
    cautions = list(dict.fromkeys(cautions))

    with warnings.catch_warnings(action="ignore", category=VelsweepWarning):
        page, images = render_page(
            sweep.path.resolve().name,
            sections.summary(found),
            cautions,
            sections.sections(found),
            finished=sweep.finished,
            formats=formats if figures is not None else (),
        )
    return write_page(page, images, cautions, output, figures, inputs)


def check_places(output: PathText, figures: PathText | None, inputs: list[Path]) -> None:
    """Refuse a page or a folder of figures that cannot be written, before any is drawn."""
    # The figures' names are known only as they are drawn; one made up here tests their folder.
    check_outputs([output, None if figures is None else Path(figures) / "figure.png"], inputs)


def write_page(
    page: str,
    images: dict[str, bytes],
    cautions: list[str],
    output: PathText,
    figures: PathText | None,
    inputs: list[Path],
) -> list[Path]:
    """Write what `render_page` gave, warn of the cautions, and return the figures' files."""
    files = {Path(figures or ".") / name: content for name, content in images.items()}
    check_outputs([output, *files], inputs)
    for path, content in files.items():
        write_bytes(content, path)
    write_text(page, output)
    for caution in cautions:
        warnings.warn(caution, VelsweepWarning, stacklevel=4)
    return list(files)


def render_page(
    name: str,
    summary: list[str],
    cautions: list[str],
    body: Iterable[sections.Part],
    *,
    opening: Iterable[sections.Part] = (),
    finished: bool = True,
    formats: Iterable[str] = (),
    all_clear: str = _ALL_CLEAR,
) -> tuple[str, dict[str, bytes]]:
    """The HTML, and each figure in each format by the name of its file.

    `opening` comes between the summary and the cautions. Figures are drawn as the parts are read.
    """
    images: dict[str, bytes] = {}

    def entries(parts: Iterable[sections.Part]) -> Iterator[dict[str, Any]]:
        for part in parts:
            entry: dict[str, Any] = {"kind": type(part).__name__, "part": part}
            if isinstance(part, sections.Plot):
                if part.figure is None:
                    continue
                entry["png"] = base64.b64encode(render(part.figure, "png", _PAGE_DPI)).decode()
                entry["width_percent"] = min(100, 100 * part.figure.get_figwidth() / style.WIDTH_IN)
                for kind in formats:
                    images[f"{part.name}.{kind}"] = render(part.figure, kind, _PAPER_DPI)
            yield entry

    # The user's own matplotlibrc might ask for TeX, or for white text.
    with matplotlib.style.context(["default", style.RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        first, rest = list(entries(opening)), list(entries(body))
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = environment.from_string(source).render(
        name=name.encode(errors="replace").decode(),
        finished=finished,
        summary=summary,
        cautions=cautions,
        all_clear=all_clear,
        opening=first,
        body=rest,
    )
    return page, images


def checked_formats(formats: Iterable[str]) -> list[str]:
    """The formats in lower case; one may be given bare."""
    kinds = [kind.lower() for kind in ([formats] if isinstance(formats, str) else formats)]
    if unknown := [kind for kind in kinds if kind not in FIGURE_FORMATS]:
        raise InputError(f"Figures are written as {', '.join(FIGURE_FORMATS)}, not {unknown[0]!r}.")
    return kinds


def render(figure: Figure, kind: str, dpi: int) -> bytes:
    """A figure as the content of a file."""
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=dpi)
    # The layout is settled by the first drawing; solving it again would only take time.
    figure.set_layout_engine("none")
    return content.getvalue()
