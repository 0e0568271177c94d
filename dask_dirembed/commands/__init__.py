"""A folder for each command: its options, manifest keys, workflow and Python function."""
