"""Two changes to numba's compiler, for which it has no option. Results depend on neither.

LLVM keeps to 256 bits on AVX-512 chips unless a function asks for more, so each one asks. And numba
optimises and assembles every function, again inside each of its callers. A fragment skips that: it
stays as raw code until the outermost kernel is built.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes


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


class _Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the code for linking. The engine gets only the variables that numba writes to."""
        self._finalized = True
        self._get_module_for_linking()
        stub = [str(self._codegen._create_empty_module(self.name))]
        stub += (str(g) for g in self._final_module.global_variables if "NumbaEnv" in g.name)
        self._final_module = binding.parse_assembly("\n".join(stub))
        super()._finalize_final_module()


class FragmentCompiler(WideCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
