"""The job: its stages, its limits and its record, whatever the workflow."""
