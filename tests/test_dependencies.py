"""What the source takes from other packages: all of it declared, and little of it private."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OURS = {"velsweep", "explorer", "workers"}
NAMED_TUPLES = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


@pytest.fixture(scope="module")
def uses():
    """The dotted names that each file imports, and the private attributes that are not ours."""
    imported, attributes, defined = set(), set(), set(NAMED_TUPLES)
    for path in (path for package in OURS for path in (ROOT / package).rglob("*.py")):
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Import(names):
                    imported |= {(file, alias.name) for alias in names}
                case ast.ImportFrom(module, names, level=0):
                    imported |= {(file, f"{module}.{alias.name}") for alias in names}
                case (
                    ast.FunctionDef(name)
                    | ast.AsyncFunctionDef(name)
                    | ast.Name(name, ast.Store())
                    | ast.Attribute(ast.Name("self"), name, ast.Store())
                ):
                    defined.add(name)
                case ast.Attribute(_, name):
                    attributes.add((file, name))
    foreign = {(file, name) for file, name in imported if name.partition(".")[0] not in OURS}
    return foreign, {(file, name) for file, name in attributes if name not in defined}


def test_every_imported_package_is_declared_with_a_lower_bound(uses):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounded = [line.partition(">=")[0] for line in project["dependencies"] if ">=" in line]
    packages = {name.partition(".")[0] for _, name in uses[0]} - sys.stdlib_module_names
    assert packages - {name.replace("-", "_") for name in bounded} == {"skfmm"}
    assert "scikit-fmm" in bounded


def test_private_interfaces_are_used_only_where_the_manual_says(uses):
    private = re.compile(r"(^|\.)_[A-Za-z]|^numba\.core\.")
    for_extensions = re.compile(r"numba\.core\.(cgutils|imputils|typing\.templates)")
    files = {
        file
        for file, name in uses[0] | uses[1]
        if private.search(name) and not for_extensions.match(name)
    }
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    section = manual.partition("## Private interfaces")[2].partition("\n## ")[0]
    assert files == set(re.findall(r"\| `(\S+\.py)` \|", section))
