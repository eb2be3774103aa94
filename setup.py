"""Builds the optional compiled kernel. Everything else is declared in pyproject.toml."""

import sysconfig

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernel(build_ext):
    def build_extension(self, ext):
        # A fused multiply-add rounds once where NumPy rounds twice, and would change the draws.
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/std:c11", "/fp:strict"]
        else:
            ext.extra_compile_args = ["-O3", "-ffp-contract=off"]
        super().build_extension(ext)


KERNEL = Extension(
    "rejsamp.envelopes.steps._kernel",
    ["rejsamp/envelopes/steps/_kernel.c"],
    depends=["rejsamp/envelopes/steps/_kernel_loops.h"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    optional=True,
)

if sysconfig.get_config_var("Py_GIL_DISABLED"):  # Such a Python has no limited API.
    setup()
else:
    setup(
        ext_modules=[KERNEL],
        cmdclass={"build_ext": BuildKernel},
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )
