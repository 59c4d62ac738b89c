"""Users' tables and the data services. Nothing here knows a model."""
