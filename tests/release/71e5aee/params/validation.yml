# make validate PARAMS=params/validation.yml gives the figures in docs/explanation/validation.md.
# No threshold was chosen on this seed.
seed: 1912
datasets: 200
