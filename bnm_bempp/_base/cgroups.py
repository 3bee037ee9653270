from .resources import room_in_groups as room_in_groups  # noqa: F401  FORWARD
