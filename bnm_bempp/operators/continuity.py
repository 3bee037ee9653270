from .space import continuous_space as continuous_space
from .space import creased_space as creased_space
from .space import on_cells as on_cells
from .space import touched as touched
