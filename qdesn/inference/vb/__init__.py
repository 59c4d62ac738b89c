"""The variational schemes."""
