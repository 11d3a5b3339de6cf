"""Two functions for each format, `is_<format>(file)` and `read_<format>(file, options, remarks)`.

`io.formats` lists them.
"""
