"""The child process that parses one MAT, HDF5, NetCDF or spreadsheet file for `isolated.py`.

It is run as a package of its own, with the arguments KIND PATH MAX_BYTES, so that it starts without
importing mcpgym. That is why its imports are relative.

It writes "ready", then a JSON line that lists the variables, or holds a workbook's sheets. For each
JSON name on its input it writes a JSON line with shape and type, then the bytes. A JSON line is
["done", content], ["damaged", reason] or ["refused", message].
"""
