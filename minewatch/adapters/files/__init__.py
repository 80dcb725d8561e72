"""The files that users give and get: the site file, tables, recordings, station files and grids.

A path goes in. Settings or records come out, or an `InputError` that names the file and the line. Read `site_file`
first.
"""
