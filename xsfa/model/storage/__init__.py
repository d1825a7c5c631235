"""Saved fits: a JSON manifest, and the numeric arrays that it names, in netCDF or zarr.

Every tag and part name in this package belongs to the file format. Files of format 1 must always
open, so add names freely, but translate the old ones when a class changes.
"""
