"""From the text of a function to machine code in this process, through llvmlite."""

import ctypes
import threading
from functools import cache, lru_cache
from typing import Any, NamedTuple

from mcuq.backends.compiled.routine import Routine, Source
from mcuq.backends.compiled.values import POINTER

_FUNCTIONS_KEPT = 128  # a sweep compiles one graph again and again with other numbers, which are no part of the code
_LOCK = threading.RLock()  # so that two threads do not compile the same code at once


class Processor(NamedTuple):
    """What code is built for, in LLVM's names."""

    name: str
    features: str


class MachineCode:
    """A compiled function. Its code, and that of its callees, lives as long as this object does."""

    def __init__(self, source: Source, processor: Processor) -> None:
        import llvmlite.binding as llvm

        module = llvm.parse_assembly(source.text)
        module.triple = llvm.get_process_triple()
        module.verify()
        target = llvm.Target.from_triple(module.triple)
        machine = target.create_target_machine(processor.name, processor.features, opt=1, jit=True)
        # The code is written as it should run, so the one pass that it needs is that which puts variables in registers.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0)))
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._callees = {callee.name: _compiled(callee, processor) for callee in source.callees}
        for name, callee in self._callees.items():
            self._engine.add_global_mapping(module.get_function(name), callee.address)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(source.name)

    def __call__(self, *addresses: int) -> None:
        """Run a function whose arguments are addresses or integers. Python's lock is free meanwhile."""
        _prototype(len(addresses))(self.address)(*addresses)


@cache
def _prototype(arguments: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)


@cache
def host() -> Processor:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return Processor(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


_compiled = lru_cache(_FUNCTIONS_KEPT)(MachineCode)


def machine_code(source: Source) -> MachineCode:
    with _LOCK:
        return _compiled(source, host())


def forget_machine_code() -> None:
    """Have everything compiled anew, as in a fresh process."""
    _compiled.cache_clear()


@cache
def obstacle() -> str:
    """Why no code can be compiled here, or nothing if it can."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
        if "-fma" in host().features.split(","):
            return "this processor has no fused multiply-add"
        machine_code(Routine("nothing", [POINTER]).finish())(0)
    except (ImportError, OSError, RuntimeError) as error:
        return f"llvmlite fails: {error}"
    return ""
