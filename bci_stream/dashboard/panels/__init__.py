"""The operator's panels, a file each."""
