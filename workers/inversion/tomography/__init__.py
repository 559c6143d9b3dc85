"""Velocities on 3-D nodes, station terms and hypocentres, improved together."""
