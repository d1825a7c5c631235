"""Saved fits: a JSON manifest, and the numeric arrays that it names, in netCDF or zarr.

Every tag and part name in this package belongs to the file format. Files of format 1 must always
open, so add names freely, but translate the old ones when a class changes.

A fit is one uncompressed group. The attribute ``xsfa_format_version`` is the format, the variable
``manifest`` holds the bytes of the JSON, and the attribute ``manifest_crc32`` their checksum. The
manifest's ``record`` is written as `codec` says, with ``{"variable": "data"}`` for an array, and
its ``variables`` give each array's dtype, blocks and their CRC-32. Booleans and times are stored as
integers. Users' names appear only in the manifest, so they are free of the containers' rules.
"""
