from ..draft import Draft as Draft  # noqa: F401  FORWARD
