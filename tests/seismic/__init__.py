"""From waveforms and picks to located, sized events."""
