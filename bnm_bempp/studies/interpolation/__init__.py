"""A band of frequencies from solves at a few of them."""
