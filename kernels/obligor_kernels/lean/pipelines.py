"""numba's compiler, cut down through its private interfaces to what our loops need.

The first run on a machine waits for the compiler.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager
from numba.core.cpu import CPUTargetOptions

# Looking these up now lets the import fail, and not the first loop, if numba has dropped one.
_NEEDED = (
    JITCodeLibrary._optimize_functions,
    JITCodeLibrary._optimize_final_module,
    JITCPUCodegen._module_pass_manager,
    CPUTargetOptions._nrt,
    CPUTargetOptions.no_cfunc_wrapper,
    CPUTargetOptions.no_cpython_wrapper,
)
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Library(JITCodeLibrary):
    """A code library that skips numba's optimisation of single functions.

    By default, numba optimises each function three times, and again in each caller. Once is enough.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """A code library for a function that is only ever inlined.

    Its code is left unoptimised until it is linked into a loop.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LoopLibrary(_Library):
    def finalize(self) -> None:
        parts: list[Any] = self._linking_libraries
        for part in parts:
            parts.extend(dict.fromkeys(part._linking_libraries))
        # Each library must come after all its callers, or the linker would drop it as unused.
        parts[:] = reversed(dict.fromkeys(reversed(parts)))
        super().finalize()

    def _optimize_final_module(self) -> None:
        # The loops are vector code already, so LLVM's vectorisers are not needed.
        passes, builder = self._codegen._module_pass_manager(
            opt=2, loop_vectorize=False, slp_vectorize=False
        )
        passes.run(self._final_module, builder)


class LoopCompiler(CompilerBase):
    library_class = _LoopLibrary

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = PassManager("obligor")
        for step in _PASSES:
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


class PartCompiler(LoopCompiler):
    library_class = _PartLibrary


_LEAN = {"no_cfunc_wrapper": True, "_nrt": False}
LOOP_OPTIONS = _LEAN | {"pipeline_class": LoopCompiler}
PART_OPTIONS = _LEAN | {"pipeline_class": PartCompiler, "no_cpython_wrapper": True}
