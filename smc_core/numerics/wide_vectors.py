"""A numba pipeline that lets LLVM use the widest vectors that the CPU has.

LLVM keeps to 256 bits on AVX-512 chips unless a function asks for more, and numba has no option
that asks. Results do not depend on the width.
"""

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _Lower(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        # llvmlite's own `add` knows no string attributes.
        set.add(self.builder.function.attributes, '"prefer-vector-width"="512"')


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "smclab_wide_lowering"
    lowering_class = _Lower


compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(_Lowering)


class WideCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
