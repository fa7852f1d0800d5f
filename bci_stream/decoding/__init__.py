"""Run time: the Decoder, evidence and commands, the model and its file."""
