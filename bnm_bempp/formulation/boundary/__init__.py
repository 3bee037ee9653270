"""The boundary of a problem: its cells, the regions that they bound, and what is given on them."""
