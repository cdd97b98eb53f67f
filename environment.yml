# conda env create -f environment.yml, from this folder.
# The dependencies are declared in pyproject.toml and pinned in requirements.lock.
name: kcor
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15
  - pip
  - pip:
      - -r requirements.lock
      - -e .
