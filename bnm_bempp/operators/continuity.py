from .space import continuous_space as continuous_space  # FORWARD
from .space import creased_space as creased_space  # FORWARD
from .space import on_cells as on_cells  # FORWARD
from .space import touched as touched  # FORWARD
