"""The shift report: one HTML page that needs nothing else."""
