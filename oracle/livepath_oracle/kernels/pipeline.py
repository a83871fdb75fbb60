"""The work that numba is spared when it compiles our kernels. This uses its private parts.

Left alone, numba optimises each function together with all that it calls, and makes machine code of
it. A part that lies five calls deep would go through that six times, though only the last result is
ever run. Here a part is only tidied, and the kernel that inlines it is optimised once. numba also
takes each named tuple apart at every call, and those of a query have over a hundred fields.
"""

import collections
import gc
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, compiler, ir, lowering, registry, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import models
from numba.extending import register_model

# The compiler makes millions of objects. With the usual thresholds, a tenth of its time
# goes to collecting them.
_GC_THRESHOLDS = (50_000, 10, 1000)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only make the code small. The real optimisation comes once all is inlined."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._codegen._pass_builder())


class _PartLibrary(_Library):
    """The code of a part, which is kept for the kernels that inline it, and never run itself."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _PartLowering(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        if not self.fndesc.inline:
            self.function.attributes.add("noinline")

    def _find_singly_assigned_variable(self) -> None:
        """Keep off the stack, too, what is assigned only in the first block, such as arguments."""
        super()._find_singly_assigned_variable()
        assignments = collections.Counter(
            assignment.target.name
            for block in self.blocks.values()
            for assignment in block.find_insts(ir.Assign)
        )
        first = {one.target.name for one in self.blocks[self.firstblk].find_insts(ir.Assign)}
        first -= lowering.must_use_alloca(self.blocks)
        self._singly_assigned_vars |= {name for name in first if assignments[name] == 1}


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerPart(typed_passes.NativeLowering):  # type: ignore[misc]
    lowering_class = _PartLowering
    _name = "lower_livepath_part"


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """Compiles a kernel to machine code."""

    def compile_extra(self, function: Any) -> Any:
        thresholds = gc.get_threshold()
        try:
            if thresholds[0]:  # else the program has switched collections off
                gc.set_threshold(*_GC_THRESHOLDS)
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    """Compiles a part as far as a kernel needs it."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _PartLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_LowerPart if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class PartDispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    """What `inner` makes of a function."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile once for a type, and not again for each constant of that type."""
        return super().get_call_template(
            tuple(map(types.unliteral, arguments)),
            {name: types.unliteral(kind) for name, kind in keywords.items()},
        )


class _WholeTuple(models.TupleModel):  # type: ignore[misc]
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


@register_model(types.NamedTuple)
def _model_of(manager: Any, kind: Any) -> Any:
    """Pass our own named tuples whole. Those of other users of numba are left as they were."""
    is_ours = kind.instance_class.__module__.startswith("livepath_")
    return (_WholeTuple if is_ours else models.TupleModel)(manager, kind)
