"""Where and how the job runs: clusters, tasks, teams of workers, work files and progress."""
