"""The zarr store of a sweep. Workers import only `layout` and `blocks`, which need no pandas."""
