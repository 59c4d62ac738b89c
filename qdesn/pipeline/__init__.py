"""The one pipeline: views of a case's data, the tasks on them, and their planning and running.

A task is named by a hash of its view, its settings, its upstream tasks and the package's source.
It is therefore current if and only if its file exists.
"""
