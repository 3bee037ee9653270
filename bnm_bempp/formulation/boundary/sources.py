from ..incident import source_regions as source_regions  # noqa: F401  FORWARD
