"""What a manifest holds, the kinds of result, and the sentences that describe them."""
