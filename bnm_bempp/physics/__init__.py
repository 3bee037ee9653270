"""Problems, conditions and sources, and the equations that they lead to."""
