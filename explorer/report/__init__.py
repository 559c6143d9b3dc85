"""A study as one self-contained page, and its figures as files."""

from explorer.report.models import QUANTITY_LABELS, profile_to_draw
from explorer.report.page import render_page, write_report
from explorer.report.samples import write_samples_report
from explorer.report.sections import (
    Heading,
    Part,
    Plot,
    Table,
    catalogue_sections,
    sweep_sections,
)
from explorer.report.tomography.page import write_tomography_report
from explorer.report.tomography.picks import as_catalogue

__all__ = [
    "QUANTITY_LABELS",
    "Heading",
    "Part",
    "Plot",
    "Table",
    "as_catalogue",
    "catalogue_sections",
    "profile_to_draw",
    "render_page",
    "sweep_sections",
    "write_report",
    "write_samples_report",
    "write_tomography_report",
]
