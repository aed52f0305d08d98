"""The one thing that pyproject.toml cannot say: build the C core through cffi."""

from setuptools import setup

setup(cffi_modules=["csrc/build.py:ffi"])
