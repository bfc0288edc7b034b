"""Text and tables to a `Model`: syntax, data files and elaboration."""
