# The paper's two simulation studies at its chain lengths, which take hours: see docs/studies.md.
# `preset: quick` runs each in minutes.
studies:
  single:
    kind: single
    preset: paper
    replicates: 5  # the paper has one series and one reservoir
  joint:
    kind: joint
    preset: paper
