"""`velsweep report`."""

from pathlib import Path
from typing import Annotated

import typer

from explorer.cli.common import JsonOption, numbers_of, show_json
from explorer.cli.queries import ConfidenceOption, ImprovementOption, WithinOption, state_of
from explorer.errors import InputError
from explorer.terminal import show
from explorer.wording import counted


def report(
    store: Annotated[
        Path,
        typer.Argument(metavar="STORE", help="The store of a sweep, `sample` or `tomography`."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")
    ] = Path("report.html"),
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each figure into this folder.")
    ] = None,
    figure_format: Annotated[
        list[str] | None,
        typer.Option(metavar="png|pdf|svg", help="Of those files; repeatable [png and pdf]."),
    ] = None,
    confidence: ConfidenceOption = None,
    within: WithinOption = None,
    improvement: ImprovementOption = None,
    true_model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For synthetic picks: a model to draw too.")
    ] = None,
    depth_km: Annotated[
        list[float] | None,
        typer.Option(metavar="KM", help="For a tomography: the depth of a slice; repeatable."),
    ] = None,
    section: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LAT,LON,LAT,LON", help="For a tomography: the ends of a section; repeatable."
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Write the study as one self-contained page that opens offline."""
    from explorer import api
    from explorer.analysis import open_store
    from explorer.readers import is_tomography_store
    from explorer.store import SampleStore

    if figure_format and figures is None:
        raise InputError("--figure-format needs --figures, the folder for the files.")
    sweep = None if is_tomography_store(store) or SampleStore.is_at(store) else open_store(store)
    files = api.report(
        store if sweep is None else sweep,
        output,
        figures=figures,
        figure_formats=figure_format or ("png", "pdf"),
        confidence=confidence,
        within=within,
        improvement=improvement,
        true_model=true_model,
        depths_km=depth_km or (),
        sections=[numbers_of(ends, "--section") for ends in section or ()],
    )
    if json:
        state = {"store": store, "finished": True} if sweep is None else state_of(sweep)
        show_json({**state, "output": output, "figures": files})
    else:
        show(
            f"Wrote {output}"
            + (f" and {counted(len(files), 'figure file')} in {figures}" if files else "")
        )
