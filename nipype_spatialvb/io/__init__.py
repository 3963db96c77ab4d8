"""Reading and writing: images, tables, and the package's own files."""
