"""The one path from samples and events to frames, for files and streams alike."""
