"""What a catalogue says about the rock: sizes, rates and their decay."""
