"""What a job computes once its graph is built: an embedding, communities, or new nodes' places."""
