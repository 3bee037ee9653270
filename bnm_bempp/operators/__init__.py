"""Apply V, K, K', W and potentials to blocks of nodal columns."""
