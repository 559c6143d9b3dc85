"""Find 1-D velocity models for local earthquakes by trying every model on a grid."""
