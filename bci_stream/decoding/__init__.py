"""Training, the model and its file, and the Decoder that turns samples into decisions."""
