"""Routines become machine code only as parts of the kernels that call them.

Left to itself, numba optimises and assembles every function, and then again within each caller.
This overrides its private methods: if they are renamed, compiling only takes longer.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _RoutineCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The kernel will."""

    def _finalize_final_module(self) -> None:
        """Keep a copy for callers, and tell the assembler that the functions are elsewhere."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _LeafCode(_RoutineCode):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.name in function.name and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)


class RoutineCompiler(Compiler):  # type: ignore[misc]
    """For a function that callers may copy into themselves."""

    code = _RoutineCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class LeafCompiler(RoutineCompiler):
    """For one that they call, and whose loops stay as written: neither unrolled nor vectorised."""

    code = _LeafCode
