from .surfaces import write_surface as write_surface
