"""Case files, tables, meshes and result files."""
