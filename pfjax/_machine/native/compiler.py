"""Compile for this very CPU with LLVM, keep the machine code in the cache, and load it."""

import os
from collections.abc import Callable
from functools import cache as remembered
from typing import Any, NamedTuple

from llvmlite import ir

from pfjax._machine import cache
from pfjax._machine.native import frames

VARIABLE = "PFJAX_NATIVE"  # with the value 0, no kernel is used


class _Compiler(NamedTuple):
    llvm: Any  # the module `llvmlite.binding`
    machine: Any
    engine: Any  # it owns the loaded code
    cpu: str
    features: str


@remembered
def _compiler() -> _Compiler | str:
    """Return the compiler, or why there is none. The answer holds for the whole process."""
    if os.environ.get(VARIABLE) == "0":
        return f"{VARIABLE} is 0"
    try:
        if frames.installed_version()[0] != frames.MAJOR_VERSION:
            return "this jaxlib has another interface for native kernels"
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        cpu = llvm.get_host_cpu_name()
        features = llvm.get_host_cpu_features().flatten()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu, features, codemodel="jitdefault", jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    except (ImportError, OSError, RuntimeError, KeyError) as error:
        return f"the native kernels cannot be loaded: {error}"
    return _Compiler(llvm, machine, engine, cpu, features)


def _working_compiler() -> _Compiler:
    compiler = _compiler()
    assert not isinstance(compiler, str), compiler
    return compiler


def obstacle() -> str | None:
    """Return why the kernels are not used, or None if they are."""
    compiler = _compiler()
    return compiler if isinstance(compiler, str) else None


def is_available() -> bool:
    return obstacle() is None


def cpu_name() -> str:
    return _working_compiler().cpu


def register_lanes() -> int:
    """Return the doubles in one vector. Where the registers are narrower, LLVM takes two."""
    return 8 if "+avx512f" in _working_compiler().features else 4


def _machine_code(source: ir.Module) -> bytes:
    llvm, machine, *_ = _working_compiler()
    source.triple = machine.triple
    source.data_layout = str(machine.target_data)
    module = llvm.parse_assembly(str(source))
    module.verify()
    # The kernels spell out their vectors, so they need little optimisation, and compile quickly.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


def loaded(name: str, write: Callable[[], ir.Module]) -> int:
    """Return the address of the function `name`, whose module is written unless it is cached.

    Only one thread at a time may call this, and only once for each name.
    """
    llvm, _, engine, cpu, features = _working_compiler()
    key = name, cpu, features, cache.versions("llvmlite"), frames.installed_version()
    entry = cache.entry("kernel", key)
    if not (machine_code := cache.read(entry)):
        machine_code = _machine_code(write())
        cache.write(entry, machine_code)
    engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    return int(engine.get_function_address(name))
