"""The fractal codec (Mitra and Sarbadhikari)."""
