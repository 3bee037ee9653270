from ..clusters import build_tree as build_tree  # FORWARD
