"""The paper's strategy: one step at a time, along simulated paths."""
