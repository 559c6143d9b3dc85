"""3-D models for other programs."""
