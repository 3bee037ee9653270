"""3D scenes, drawn with PyVista: in a live window or off screen."""
