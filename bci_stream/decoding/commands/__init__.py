"""The rules that turn fused probabilities into commands, and how commands are counted."""
