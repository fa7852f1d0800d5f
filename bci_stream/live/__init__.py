"""Everything that touches LSL: inlets, outlets, replay and the live loop."""
