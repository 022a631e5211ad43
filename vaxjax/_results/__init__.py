"""What a command found, and its folder on disk. Nothing here knows how it is shown."""
