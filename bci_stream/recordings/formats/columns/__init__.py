"""From columns of any origin to a recording: which are EEG, time and cues, and which device wrote them."""
