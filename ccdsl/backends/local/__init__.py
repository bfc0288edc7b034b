"""Programs that no back end takes whole, solved as a sequence of those that one does."""
