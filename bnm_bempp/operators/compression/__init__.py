"""Far interactions through a few equivalent points for each cluster of elements."""
