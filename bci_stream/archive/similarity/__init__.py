"""Similarity search and clustering (Berrada and de Keijzer)."""
