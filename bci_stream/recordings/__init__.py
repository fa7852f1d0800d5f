"""The Recording type, a reader per family of formats, the XDF writer and the simulated subject."""
