"""From labelled recordings to a model: trials, frame tables and fitting."""
