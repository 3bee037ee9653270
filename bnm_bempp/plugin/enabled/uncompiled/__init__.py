"""Stand-ins in NumPy for the steps that bempp-cl compiles again in every process."""
