"""What the report says about each kind of result. Each module has `tell(result) -> Story`."""
