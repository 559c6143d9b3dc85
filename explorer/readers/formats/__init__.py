"""One module for each file format: `has_*` recognises it, and `read_*` reads it as it is."""
