from .speaker import loudspeaker as loudspeaker  # noqa: F401  FORWARD
