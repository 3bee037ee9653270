"""Sample, localise and grow neurons, and solve the projected system, for any operator."""
