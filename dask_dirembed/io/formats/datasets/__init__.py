"""What makes many files one table: partitions, logs, and the listing that finds them."""
