"""Save, load, export, plot and view."""
