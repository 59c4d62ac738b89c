# The paper's river model.


def paper_forecasts(wildcards):
    return []


def paper_details(wildcards):
    return []
