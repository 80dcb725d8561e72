"""Ground control: each zone's recent events, their statistics, and the rules that watch them."""
