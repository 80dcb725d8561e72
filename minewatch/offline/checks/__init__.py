"""Checks of a site from outside, for `check` and `test-alert`.

A site goes in. Warnings about its file, the state of each connection, or a test alert's round trip come out. Read
`site_check` first.
"""
