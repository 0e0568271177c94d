"""Pictures of a result: an interactive page, static figures, and a summary for notebooks."""
