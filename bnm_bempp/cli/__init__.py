"""The `bnm` command: flags in, tables and files out."""
