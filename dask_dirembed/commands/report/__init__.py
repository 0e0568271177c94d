"""`report`: an interactive page or a static figure of a stored result."""
