"""`bnm solve`. Only `flags` is imported for the help; the other modules load the numerics."""
