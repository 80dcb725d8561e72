"""The files that users give: the site file, tables and waveforms."""
