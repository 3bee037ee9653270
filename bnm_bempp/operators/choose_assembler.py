from .assembly import assemble_each as assemble_each
from .assembly import takes_mirrors as takes_mirrors
