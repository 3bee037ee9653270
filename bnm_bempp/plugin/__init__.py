"""`lstsq` and its relatives, for scripts written with bempp-cl's own operators and grid functions."""
