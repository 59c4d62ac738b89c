"""Only for model files of formats 1 and 2, which must give their old forecasts.

Nothing here is fitted any more, and nothing here may change its results. Field names are those of
the stored variables.
"""
