"""Pictures. A solution or a mesh becomes a `Frame` of plain arrays, which VTK, Matplotlib or a page draws."""
