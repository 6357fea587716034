"""Meshes of triangles and tetrahedra, and their geometry. They know nothing of flow."""
