# For conda and Binder. A test keeps the versions in step with pyproject.toml.
name: trackkit
channels:
  - conda-forge
dependencies:
  - python=3.11  # repo2docker reads only an exact version
  - jupyterlab>=4.2
  - ipywidgets>=8.1
  - numpy>=2.0
  - scipy>=1.14
  - matplotlib>=3.9
  - sympy>=1.13
  - mpmath>=1.3
  - pillow>=10
  - nbformat>=5.10
  - nbclient>=0.10
  - ipython>=8.20
  - jupyter_client>=8
  - pip
  - pip:
      - .
