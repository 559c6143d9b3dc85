"""The report of a tomography."""
