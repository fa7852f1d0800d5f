"""The adaptive member: it starts from what is known of motor imagery, and learns a subject trial by trial."""
