"""What a signal means, whatever carries it: channels, units, markers and clocks. No LSL and no files."""
