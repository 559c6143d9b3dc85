"""Compiles a function that only kernels call no further than LLVM's intermediate form.

Left to itself, numba optimises every function and turns it into machine code, along with a copy
of all that it calls. The innermost loops would be compiled once for each level above them, and
only the copy in the outermost kernel would ever run.
"""

import gc
from types import SimpleNamespace
from typing import Any, ClassVar

from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import AnnotateTypes

from workers.jit.bundles import WORDS


class _NoMachineCode:
    """Stands in for the code generator, which has no address to give for a fragment."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that handles Python objects reads its environment."""


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """Tell LLVM that it may read a bundle's fields ahead of the branch that needs them."""
        for function in module.functions:
            for argument in function.args:
                if getattr(argument.type, "pointee", None) == WORDS:
                    argument.attributes.dereferenceable = 8 * WORDS.count
                    argument.attributes.align = 8
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """As numba does, less the setting up of an optimiser for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        definitions = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=definitions))


class _Fragment(_Library):
    """One function's code. A kernel that links it in links its callees too, each once."""

    @property
    def codegen(self) -> Any:
        return _NoMachineCode(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Whole(_Library):
    """A kernel, with all that it calls."""

    def _optimize_final_module(self) -> None:
        """Without numba's first pass, which would inline everything before simplifying any."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            for callee in library._linking_libraries if isinstance(library, _Fragment) else ():
                self.add_linking_library(callee)


class _RememberingTypes:
    """Stands in for the typing context, which infers each call's type anew on every pass."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any, counts_references: bool) -> None:
        self._context, self._counts_references = context, counts_references

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, tuple(arguments), self._counts_references
        if key not in self._known:
            self._known[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._known[key]


@register_pass(mutates_CFG=False, analysis_only=False)
class _DropIdleDeletions(LoweringPass):
    """numba zeroes each variable after its last use, which only helps to count references.
    Some of that zeroing would survive into the innermost loops."""

    _name = "velsweep_drop_idle_deletions"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        models = state.targetctx.data_model_manager

        def is_idle(statement: Any) -> bool:
            if not isinstance(statement, ir.Del):
                return False
            kind = state.typemap.get(statement.value)
            return kind is not None and not (
                state.flags.nrt and models[kind].contains_nrt_meminfo()
            )

        for block in state.func_ir.blocks.values():
            block.body = [statement for statement in block.body if not is_idle(statement)]
        return True


class FragmentCompiler(Compiler):
    """numba's `pipeline_class` for what only kernels call."""

    library_class: Any = _Fragment

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_DropIdleDeletions, AnnotateTypes)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = self.library_class(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = _RememberingTypes(self.state.typingctx, self.state.flags.nrt)
        return super().compile_extra(function)


class KernelCompiler(FragmentCompiler):
    """numba's `pipeline_class` for what Python calls."""

    library_class = _Whole

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and frees few
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class FragmentDispatcher(CPUDispatcher):
    """Compiles once for integers, where numba would do so again for each constant."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class KernelDispatcher(CPUDispatcher):
    """Gives other kernels a fragment to call, in place of its own machine code."""

    fragment: Any

    @property
    def _numba_type_(self) -> Any:
        return self.fragment._numba_type_
