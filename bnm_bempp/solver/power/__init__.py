"""Sound power and directivity, in forms that keep their accuracy as the frequency goes to zero."""
