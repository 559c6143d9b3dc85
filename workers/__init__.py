"""What a core computes: arrays in, arrays out.

Units are km, s and km/s. x points east, y north, and depth down from sea level.
"""
