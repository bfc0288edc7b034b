"""Pictures of results, drawn by matplotlib without a window. Only `plotting` may be imported without matplotlib."""
