"""The preset configs, installed as bci_stream.presets."""
