"""One module for each file format. Each lists its `FileFormat`s in `FORMATS`, and is found by lying here."""
