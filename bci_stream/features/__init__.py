"""The feature engine. Arrays in, arrays out: no files, no LSL, no Qt."""
