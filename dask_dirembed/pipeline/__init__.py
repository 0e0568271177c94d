"""What all commands share in running a job: its stages, resource checks and manifest."""
