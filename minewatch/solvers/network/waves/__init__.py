"""When a wave or an inrush reaches each place, from the shallow-water equations."""
