"""The numbers behind the pictures of a model. Nothing here draws."""
