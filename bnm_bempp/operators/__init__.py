"""Finite element spaces, and the boundary operators V, K, K' and W and the potentials on them."""
