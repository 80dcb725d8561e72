"""Folders as a source of input, for the systems that can only export files.

Waveform files and tables that appear in a folder go in, and messages for the journal come out, each once. No file is
changed. Read `watcher` first.
"""
