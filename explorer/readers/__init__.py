"""Readers of picks, stations, models, delays and shots."""
