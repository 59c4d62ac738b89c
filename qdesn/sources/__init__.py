"""Users' tables and the data services. Nothing here knows a model.

The readers recognise a file by rules of thumb. Unless its comment names a source, a threshold in
this package was set by judgement, and was not fitted to data.
"""
