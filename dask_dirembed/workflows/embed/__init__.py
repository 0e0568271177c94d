"""`embed`, whose workflow has several stages."""
