# For a machine with an NVIDIA GPU: conda env create -f environment.yml
name: obligor
channels:
  - rapidsai
  - conda-forge
dependencies:
  - python>=3.11
  - cuda-version=13
  - cudf=26.10
  - cuml=26.10
  - dask-cuda=26.10
  - cupy>=14
  - numba-cuda>=0.30
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - numba>=0.64
  - numpy>=2.0.2,<2.5
  - pyarrow>=21
  - rich>=14
  - scikit-learn>=1.8
  - scipy>=1.13
  - pip
  - pip:
      - --editable .
