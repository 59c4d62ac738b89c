"""The top of the page, and the tables that repeat it for scripts."""
