"""From a name or a folder of tables to a `Region`, and back."""
