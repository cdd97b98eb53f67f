# make validate PARAMS=params/validation.yml gives the figures in docs/validation.md.
# No threshold was chosen on this seed.
seed: 1912
