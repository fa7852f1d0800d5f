"""Searching, compressing and exploring stored recordings. These are research tools, not diagnostic ones."""
