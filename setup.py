"""What pyproject.toml cannot say: build the C core through cffi, for the stable ABI."""

from setuptools import setup

setup(cffi_modules=["csrc/build.py:ffi"], options={"bdist_wheel": {"py_limited_api": "cp311"}})
