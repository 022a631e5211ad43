"""The normal approximation at a mode, checked and corrected by importance sampling."""
