"""Charts and 2D problems, drawn with Matplotlib."""
