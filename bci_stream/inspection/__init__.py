"""What a subject's brain did in each class, and what a model leans on: the report of `inspect`."""
