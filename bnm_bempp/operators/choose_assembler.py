from .assembly import assemble_each as assemble_each  # FORWARD
from .assembly import takes_mirrors as takes_mirrors  # FORWARD
