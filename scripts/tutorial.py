"""Run docs/tutorial.md as it is written, and renew the outputs and figures that it shows.

    python scripts/tutorial.py [FOLDER]

The work is done in FOLDER, or in a temporary one. The page's fenced blocks are taken in order:

- `console`: each line that starts with "$ " is run, and the others are replaced by what it prints.
- `python`: run, all in one namespace. A `text` block straight after it is replaced by its output.
- `toml`: its first line is "# In FILE", and the rest replaces the table of that name in FILE.
"""

import io
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import velsweep
from explorer.cli import main as command_line

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGE = DOCS / "tutorial.md"

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
_WIDTH = 110
_FIGURE_DPI = 110
_FIGURE_COLOURS = 128


def _folded(text: str) -> str:
    """Long sentences on several lines. Rows of tables stay whole."""
    lines = (line.rstrip() for line in text.splitlines())
    return "".join(
        f"{line if '  ' in line or ' ' not in line else textwrap.fill(line, _WIDTH)}\n"
        for line in lines
    )


def _run_command(line: str) -> str:
    """Its result and its warnings; progress is left out."""
    program, *arguments = shlex.split(line)
    if program != "velsweep":
        return subprocess.run(
            [program, *arguments], check=True, capture_output=True
        ).stdout.decode()
    with redirect_stdout(io.StringIO()) as result, redirect_stderr(io.StringIO()) as notes:
        status = command_line(arguments)
    if status:
        raise RuntimeError(f"`{line}` ended with status {status}:\n{notes.getvalue()}")
    warnings = re.findall(r"^Warning: .*\n(?: .*\n)*", notes.getvalue(), re.MULTILINE)
    return _folded("".join(warnings) + result.getvalue().lstrip("\n"))


def _replace_table(block: str) -> None:
    heading, table = block.split("\n", 1)
    file = Path(heading.removeprefix("# In "))
    name = re.escape(table.split("\n", 1)[0])
    pattern = re.compile(rf"^{name}\n.*?(?=^\[|\Z)", re.MULTILINE | re.DOTALL)
    text, count = pattern.subn(lambda _: f"{table}\n", file.read_text(encoding="utf-8"))
    if count != 1:
        raise RuntimeError(f"{file} lacks the table that this block replaces:\n{block}")
    file.write_text(text, encoding="utf-8")


def run_page(folder: Path) -> str:
    """Do all that the tutorial says in this folder, and return it with the outputs of this run."""
    namespace: dict[str, Any] = {}

    def run_block(match: re.Match[str]) -> str:
        language, body, shown = match.groups(default="")
        if language == "console":
            lines = [line for line in body.splitlines() if line.startswith("$ ")]
            body = "".join(f"{line}\n{_run_command(line[2:])}" for line in lines)
        elif language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(body, PAGE.name, "exec"), namespace)
            shown = shown and f"\n```text\n{printed.getvalue()}```\n"
        elif language == "toml":
            _replace_table(body)
        else:
            raise RuntimeError(f"A `{language}` block cannot be run:\n{body}")
        return f"```{language}\n{body}```\n{shown}"

    with chdir(folder):
        page = _BLOCK.sub(run_block, PAGE.read_text(encoding="utf-8"))
    return page.replace(f"{folder.resolve()}/", "")


def draw_figures(folder: Path, page: str) -> None:
    """The report's figures that the page shows, with the true model added."""
    from PIL import Image

    from explorer.exploration import figures
    from explorer.report import Plot, catalogue_sections, style

    # The tutorial's own call, which finds every stage done.
    minutes = re.findall(r"velsweep explore .* --minutes ([\d.]+)", page)[0]
    with chdir(folder):
        study = velsweep.explore(
            "example/picks.csv",
            "example/stations.csv",
            "study",
            reference="example/reference.csv",
            minutes=float(minutes),
            workers=1,
        )
        truth = velsweep.read_model("example/true_model.csv")
    drawn = {"model": figures.model_figure(study, truth), "rivals": figures.rivals_figure(study)}
    for part in catalogue_sections(study.catalogue):
        if isinstance(part, Plot) and part.figure is not None:
            drawn[part.name] = part.figure
    # Those of the tomography are taken as its report writes them.
    depths_km = [float(km) for km in re.findall(r"--depth-km ([\d.]+)", page)]
    with chdir(folder):
        options: dict[str, Any] = {"true_model": "bodies.csv", "depths_km": depths_km}
        velsweep.report("tomo.zarr", "tomo.html", figures="figures", **options)
    for name in re.findall(r"\(images/tutorial-(\w+)\.png\)", page):
        path = DOCS / "images" / f"tutorial-{name}.png"
        if name in drawn:
            drawn[name].savefig(path, dpi=_FIGURE_DPI)
        with Image.open(path if name in drawn else folder / "figures" / f"{name}.png") as image:
            image.thumbnail((round(_FIGURE_DPI * style.WIDTH_IN), image.height))
            small = image.convert("RGB").quantize(_FIGURE_COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else temporary).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        page = run_page(folder)
        PAGE.write_text(page, encoding="utf-8")
        draw_figures(folder, page)


if __name__ == "__main__":
    main()
