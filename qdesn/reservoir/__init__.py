"""The deep echo state network: a fixed, random feature map of a series."""
