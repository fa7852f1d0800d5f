"""How well decoders do: splits, metrics, and the benchmark's grid and report."""
