"""A river's section of the report."""
