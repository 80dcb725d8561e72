"""The seismic pipeline, on simulated mines and real recordings."""
