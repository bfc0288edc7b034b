"""Joint constraints: how rows combine and share the risk."""
