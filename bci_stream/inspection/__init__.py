"""From recordings to a finding: the tables of `features`, and the report of `inspect`."""
