"""A study as one self-contained page, and its figures as files."""

from explorer.report.page import write_report

__all__ = ["write_report"]
