"""Numba's compiler, less the work that these kernels do not need. The first run waits for it.

This builds on Numba's internals, so `_kernels` uses it only with the versions it was tested on.
"""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.targetconfig import ConfigStack


class Compiler(compiler.Compiler):
    """For `njit`'s `pipeline_class`."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        state = self.state
        library = _Subroutine if state.flags.no_cpython_wrapper else _Kernel
        state.library = library(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        collects = gc.isenabled()
        gc.disable()  # or it would walk the growing syntax trees again and again
        try:
            return super().compile_extra(func)
        finally:
            if collects:
                gc.enable()

    def define_pipelines(self) -> list[PassManager]:
        passes = _Passes("nopython")
        for step, description in super().define_pipelines()[0].passes:
            if step is not typed_passes.NopythonRewrites:  # it fuses array expressions, not loops
                is_lowering = step is typed_passes.NativeLowering
                passes.add_pass(_Lowering if is_lowering else step, description)
        passes.finalize()
        return [passes]


class _Kernel(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper for Python is long, and only calls Python's C API, so leave it as it is."""
        for function in module.functions if module.name == "wrapper" else ():
            if function.blocks:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _Subroutine(codegen.JITCodeLibrary):
    """Each kernel optimises and assembles its own copy, so this one needs no machine code."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):
    """Numba keys its own functions, such as `np.empty`, on the caller's flags. With these it
    compiles each of them once, and looks them up without comparing every option."""

    __hash__, __eq__ = object.__hash__, object.__eq__


@cache
def _flags(nrt: bool, error_model: str, fastmath: frozenset[str]) -> _Flags:
    flags: Any = _Flags()
    flags.nrt, flags.error_model, flags.fastmath = nrt, error_model, set(fastmath)
    return flags


class _Passes(PassManager):
    def run(self, state: Any) -> None:
        own = state.flags
        with ConfigStack().enter(_flags(own.nrt, own.error_model, frozenset(own.fastmath.flags))):
            super().run(state)


class _Lender(lowering.Lower):
    """Counts no references to arguments or their fields, since the caller keeps those alive."""

    def pre_lower(self) -> None:
        super().pre_lower()
        values = defaultdict(list)
        for block in self.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                values[assignment.target.name].append(assignment.value)

        def is_lent(name: str) -> bool:
            if len(values[name]) != 1:
                return False
            value = values[name][0]
            if isinstance(value, ir.Expr) and value.op == "getattr":
                whole = value.value.name
                return isinstance(self.typeof(whole), types.BaseNamedTuple) and is_lent(whole)
            return isinstance(value, ir.Arg) or (isinstance(value, ir.Var) and is_lent(value.name))

        self._lent = set(filter(is_lent, list(values)))

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Assign) and inst.target.name in self._lent:
            counts, self.context.enable_nrt = self.context.enable_nrt, False
            super().lower_inst(inst)
            self.context.enable_nrt = counts
        elif not (isinstance(inst, ir.Del) and inst.value in self._lent):
            super().lower_inst(inst)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "utlvce_pm_lowering"
    lowering_class = _Lender
