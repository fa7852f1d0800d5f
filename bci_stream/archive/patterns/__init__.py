"""Discovering recurring patterns by clustering epochs (Pippa and Mporas)."""
