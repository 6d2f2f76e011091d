"""Pass/fail tests, and their posterior under each kind of prior."""
