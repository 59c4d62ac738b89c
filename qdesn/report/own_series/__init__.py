"""The figures of any series, and a table's section of the report."""
