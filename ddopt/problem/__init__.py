"""What the user asks: mesh, boundary conditions, coefficients and data sets."""
