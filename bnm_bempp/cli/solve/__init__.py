"""The parts of `bnm solve`. Each imports the numerics, so the command imports them only when it runs."""
