"""The exAL distribution, and the law of its scale and shape."""
