"""Cells as shapes: their nodes, their sizes, and how they join and touch."""
