"""`enable`: bempp-cl's own calls, served by this package's operators."""
