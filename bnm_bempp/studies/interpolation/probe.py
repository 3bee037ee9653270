from ..band_model import probe_of as probe_of  # noqa: F401  FORWARD
