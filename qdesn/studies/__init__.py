"""The paper's two simulation studies."""
