"""The first stage: checks and numbers the records, and finds, opens and expires their keys."""
