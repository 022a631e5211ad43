"""The one engine that maps a compiled function over many rows."""
