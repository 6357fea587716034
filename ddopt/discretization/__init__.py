"""From a problem to arrays. The only part of ddopt that knows finite elements."""
