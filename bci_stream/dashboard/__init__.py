"""The windows: the dashboard for the operator and the cues for the subject. Only this package imports Qt."""
