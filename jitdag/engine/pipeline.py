"""Numba's compiler, less the work that kernels do not need. The types and results are Numba's own.

Left to itself, Numba optimises each subroutine three times and turns it into machine code, then does
so again in each caller up to the kernel, and compiles it once more for each literal argument. Here a
kernel is optimised once, with its subroutines, from code that `lowering.py` keeps short.

Kernels may not use closures, comprehensions, generators, `with`, `try` or array expressions.
"""

import copy
import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, types
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import CPUDispatcher

from . import native
from .lowering import Lower


class _Library(codegen.JITCodeLibrary):
    """A kernel and all that it calls, optimised in one go."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        native.explain_long_wait()
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that it is dropped once it has been inlined
        # Level 3, unrolling and interleaving make no kernel faster.
        tuning = llvm.create_pipeline_tuning_options(2)
        tuning.loop_vectorization = True
        tuning.slp_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _Part(_Library):
    """A subroutine, which stays LLVM IR until a kernel takes it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed.NativeLowering):
    _name = "jitdag_lowering"
    lowering_class = Lower

    def run_pass(self, state: Any) -> bool:
        is_part = state.flags.no_compile = state.flags.no_cpython_wrapper
        name = state.func_id.func_qualname
        state.library = (_Part if is_part else _Library)(state.targetctx.codegen(), name)
        state.library.enable_object_caching()
        super().run_pass(state)
        if is_part:  # Numba knows a function by its entry point, for which any object will do
            state.cr = state.cr._replace(cfunc=state.library)
            state.targetctx.insert_user_function(state.library, state.cr.fndesc, [state.library])
        return True


@functools.cache
def _remembering(context: Any) -> Any:
    """A typing context that looks each operator up once for each set of argument types."""
    clone, resolve = copy.copy(context), context.resolve_function_type
    known = functools.cache(lambda function, arguments: resolve(function, arguments, {}))

    def resolve_function_type(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(kind, types.Type) for kind in arguments):
            return resolve(function, arguments, keywords)
        return known(function, tuple(arguments))

    clone.resolve_function_type = resolve_function_type
    return clone


class Pipeline(compiler.CompilerBase):
    """The passes that kernels need. Nothing is reference counted, so no variable is ever deleted."""

    def define_pipelines(self) -> list[Any]:
        native.explain_long_wait()
        self.state.typingctx = _remembering(self.state.typingctx)
        manager = PassManager("jitdag")
        manager._ENFORCING = False  # which would work out all lifetimes again after each pass
        for step in (
            untyped.TranslateByteCode,
            untyped.FixupArgs,
            untyped.DeadBranchPrune,
            untyped.GenericRewrites,
            untyped.ReconstructSSA,
            typed.NopythonTypeInference,
            typed.PreLowerStripPhis,
            typed.InlineOverloads,
            _Lowering,
            typed.NoPythonBackend,
        ):
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class Subroutine(CPUDispatcher):
    """A function that only kernels call, compiled once for all literal arguments."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([types.misc.unliteral(kind) for kind in args], kws)

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres
