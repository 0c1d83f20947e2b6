"""Build the compiled core. All other settings are in setup.cfg."""

import os
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path("specgp/_core/src")
FLAGS = ["-std=c++17", "-O2", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]
WARNINGS = ["-Wall", "-Wextra"]

# The routines are compiled once for each instruction set. The portable copy comes first, so that
# the linker keeps its version of any inline library function that the copies share.
INSTRUCTION_SETS = {"portable": [], "avx2": ["-mavx2", "-mfma"]}
UNITS = ["collapsed.cpp", "integrated.cpp", "routines.cpp"]


def instruction_sets() -> dict[str, list[str]]:
    platform = sysconfig.get_platform()
    if "universal" in platform:
        return {
            name: [word for flag in flags for word in ("-Xarch_x86_64", flag)]
            for name, flags in INSTRUCTION_SETS.items()
        }
    return INSTRUCTION_SETS if "x86_64" in platform else {"portable": []}


def exoplanet_headers() -> Path:
    spec = find_spec("exoplanet_core")
    if spec is None or spec.origin is None:
        sys.exit("Building specgp needs the headers of exoplanet-core: pip install exoplanet-core")
    return Path(spec.origin).parent / "lib" / "include"


class BuildCore(build_ext):
    """Compile the copies side by side, each with its own flags."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            sys.exit("specgp needs GCC or Clang. On Windows, install it under WSL.")
        extra = os.environ.get("SPECGP_CXXFLAGS", "").split()
        common = [*FLAGS, *WARNINGS, "-isystem", str(exoplanet_headers()), *extra]
        copies = instruction_sets()

        def compile_unit(name: str, unit: str) -> list[str]:
            return self.compiler.compile(
                [str(SOURCE / unit)],
                output_dir=os.path.join(self.build_temp, name),
                extra_postargs=[*common, *copies[name], f"-DSPECGP_ISA={name}"],
            )

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            slowest_first = product(reversed(copies), UNITS)
            jobs = [pool.submit(compile_unit, *job) for job in slowest_first]
        ext.extra_objects = [path for job in reversed(jobs) for path in job.result()]
        ext.extra_compile_args, ext.extra_link_args = common, extra
        self.force = True
        super().build_extension(ext)


setup(
    ext_modules=[
        Extension(
            "specgp._core._native",
            sources=[str(SOURCE / "module.cpp")],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            language="c++",
        )
    ],
    cmdclass={"build_ext": BuildCore},
)
