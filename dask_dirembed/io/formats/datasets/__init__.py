"""Tables that consist of many files: folder listings, Hive partitions and commit logs."""
