"""Support for editors and notebooks: syntax highlighting, the `%%ccm` magic, and data frames."""
