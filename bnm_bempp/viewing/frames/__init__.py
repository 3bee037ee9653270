"""What a picture holds, as plain arrays."""
