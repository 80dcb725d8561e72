"""The site file as frozen, validated models.

Plain data from the file goes in, and a `Site` comes out, or an error that names the key. Read `site` first.
"""
