"""Read mesh files.

`read` chooses a reader by the file's suffix. Each reader gives a `contents.Contents`, which is the
same for all formats, and `convert` turns that into a `Mesh` of triangles or tetrahedra.
"""
