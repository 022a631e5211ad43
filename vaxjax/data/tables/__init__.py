"""From a file's bytes to named columns of cells, and what one cell may hold."""
