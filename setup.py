"""Packaging. The settings of ruff, mypy and pytest are in pyproject.toml."""

import re
from pathlib import Path

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
PACKAGE_SOURCE = (ROOT / "banditpylib_risk" / "__init__.py").read_text(encoding="utf-8")
CLUSTER = ["distributed>=2024.1"]
PARQUET = ["pyarrow>=14"]
TEST = ["pytest>=8", "pytest-xdist>=3.2", "hypothesis>=6.100", *CLUSTER, *PARQUET]
LINT = ["import-linter>=2.5", "mypy", "ruff", "types-protobuf", "types-tabulate"]

setup(
    name="banditpylib_risk",
    version=re.findall(r'__version__ = "(.+)"', PACKAGE_SOURCE)[0],
    description="MNL bandits under risk criteria: a plugin for BanditPyLib",
    long_description=(ROOT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=["banditpylib_risk", "banditpylib_risk.*"]),
    package_data={"": ["py.typed", "*.pyi", "*.json", "*.csv", "*.jinja", "*.txt"]},
    install_requires=[
        "absl-py>=2.0",
        "chardet>=7.4.1",
        "cloudpickle>=2.2",
        "filelock>=3.12",
        "highspy>=1.12",
        "jinja2>=3.1",
        "joblib>=1.4",
        "lazy-loader>=0.4",
        "markupsafe>=2",
        "matplotlib>=3.7",
        "numba>=0.62,<0.69",  # _kernels/machinery rests on its private parts.
        "numpy>=1.24",
        "openpyxl>=3.1",
        "pandas>=2.1",
        "platformdirs>=3",
        "protobuf>=3.20.2",
        "psutil>=5.9",
        "scipy>=1.12",
        "tabulate[widechars]>=0.9",
        "threadpoolctl>=3",
        "tqdm>=4.66",
    ],
    extras_require={
        "cluster": CLUSTER,
        "parquet": PARQUET,
        "benchmark": ["xlogit>=0.2.7"],
        "test": TEST,
        "dev": [*TEST, *LINT, "playwright"],
    },
    entry_points={"console_scripts": ["banditpylib-risk = banditpylib_risk.cli.main:main"]},
    classifiers=[
        "Intended Audience :: Science/Research",
        "Programming Language :: Python :: 3",
        "Typing :: Typed",
    ],
)
