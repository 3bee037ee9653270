from ..rules import gauss as gauss  # FORWARD
