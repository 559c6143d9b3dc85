"""Measurements of speed, memory and the fast search's accuracy; run scripts/benchmark."""
