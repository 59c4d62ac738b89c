"""The paper's regression of a gauge and of GloFAS."""
