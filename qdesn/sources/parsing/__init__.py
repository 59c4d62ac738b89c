"""The steps of reading a table: bytes, cells, times and numbers."""
