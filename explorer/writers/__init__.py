"""Write tables, and models for other programs: one module a format."""

from explorer.writers.files import write_text
from explorer.writers.model_csv import write_model_csv
from explorer.writers.table import write_table

__all__ = ["write_model_csv", "write_table", "write_text"]
