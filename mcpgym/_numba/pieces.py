"""Compiling each kernel on its own, as a C compiler does with its files.

Left to itself, numba copies a kernel into all its callers and their callers, optimises it and
makes machine code of it again in each, and wraps every kernel for Python. Here a kernel's *body* is
compiled once and called by name; only small bodies are merged into their callers. The *entry*,
which converts Python's objects, is made only for kernels that Python calls. Either is a `Piece`.

This file is part of every cache key: an edit here compiles all kernels again.
"""

import copy
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment, lookup_environment
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

# LLVM would not inline a longer function anyway.
_MAX_INLINED_INSTRUCTIONS = 200
_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"
_DEFAULT_FLAGS = compiler.Flags().values()


class Piece(NamedTuple):
    """Compiled code in a form that can be pickled."""

    key: str
    signature: Any
    descriptor: Any  # numba's FunctionDescriptor: the symbol's name and the calling convention
    machine_code: Any  # None for a body that is merged into its callers
    bitcode: bytes | None  # only for such a body
    calls: tuple[str, ...]  # the keys of the pieces whose machine code must be loaded first
    environments: tuple[Any, ...]  # the Python objects that the code refers to
    storable: bool  # False if it holds addresses that are valid in this process only


class _Flags(compiler.Flags):
    """numba compares flags at every typed call, and its own `values` takes a tenth of the time."""

    def values(self) -> dict[str, Any]:
        return _DEFAULT_FLAGS | self._values


class _Callee(JITCodeLibrary):
    """Stands for a body in its callers. It adds code to them only if the body is to be merged."""

    def __init__(self, piece: Piece) -> None:
        super().__init__(cpu_target.target_context.codegen(), piece.key)
        self.piece, self._finalized = piece, True
        self._shared_module = (
            llvm.parse_bitcode(piece.bitcode) if piece.bitcode else self._final_module
        )


class _Library(JITCodeLibrary):
    """The code of one piece. Finalizing optimises it, but makes no machine code yet."""

    def __init__(self, key: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), key)

    def _optimize_functions(self, module: Any) -> None:
        # As numba does, but it also builds the passes for each function that is only declared.
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def length(self, symbol: str) -> int:
        """The number of instructions in a function."""
        blocks = self.get_function(symbol).blocks
        return sum(1 for block in blocks for _ in block.instructions)

    def piece(self, signature: Any, descriptor: Any, merged: bool) -> Piece:
        module = self._final_module
        names = [variable.name for variable in module.global_variables]
        found = [lookup_environment(name) for name in names if name.startswith(_ENVIRONMENT_PREFIX)]
        return Piece(
            self.name,
            signature,
            descriptor,
            machine_code=None if merged else self._codegen._tm.emit_object(module),
            bitcode=self._get_module_for_linking().as_bitcode() if merged else None,
            calls=tuple(sorted(_called_keys(self))),
            environments=tuple(each for each in found if each is not None and each.can_cache()),
            storable=not self.has_dynamic_globals,
        )


def _called_keys(library: Any) -> set[str]:
    if isinstance(library, _Callee):
        return set(library.piece.calls) if library.piece.bitcode else {library.piece.key}
    return set().union(*map(_called_keys, set(library._linking_libraries)))


def _symbol(key: str) -> str:
    """numba's own names hold counters, which differ from one process to the next."""
    name = key.replace("-", "_")
    return f"_ZN6mcpgym{len(name)}{name}E"


def compile_body(key: str, kernel: Any, arguments: tuple[Any, ...]) -> Piece:
    """The kernel for these types of arguments, callable by other compiled code."""
    flags = _Flags()
    cpu_target.options.parse_as_flags(flags, kernel.targetoptions)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    library = _Library(key)
    contexts = (cpu_target.typing_context, cpu_target.target_context)
    result = compiler.compile_extra(*contexts, kernel.py_func, arguments, None, flags, {}, library)
    descriptor, symbol = copy.copy(result.fndesc), _symbol(key)
    library.get_function(descriptor.mangled_name).name = descriptor.mangled_name = symbol
    descriptor.typemap = descriptor.calltypes = None  # large, and not always fit to pickle
    library.finalize()
    merged = flags.forceinline or library.length(symbol) <= _MAX_INLINED_INSTRUCTIONS
    return library.piece(result.signature, descriptor, merged)


def compile_entry(key: str, body: Piece) -> Piece:
    """The function that Python calls to run `body` without the GIL."""
    descriptor = copy.copy(body.descriptor)
    descriptor.env_name = _ENVIRONMENT_PREFIX + _symbol(key)
    environment = Environment.from_fndesc(descriptor)
    context, library = cpu_target.target_context.subtarget(enable_nrt=True), _Library(key)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, descriptor, environment, None, release_gil=True)
    library.add_linking_library(_Callee(body))
    library.add_linking_library(rtsys.library)
    library.finalize()
    return library.piece(body.signature, descriptor, merged=False)


def load(piece: Piece) -> None:
    """Put a piece's machine code in memory. That of `piece.calls` must be there already."""
    if piece.machine_code is None:
        return
    codegen = cpu_target.target_context.codegen()
    codegen._engine._ee.add_object_file(llvm.ObjectFileRef.from_data(piece.machine_code))
    codegen._engine.finalize_object()
    for environment in piece.environments:
        codegen.set_env(environment.env_name, environment)


def offer_to_callers(body: Piece) -> None:
    """Let numba compile calls of a loaded body, which it will look up under the body's key."""
    cpu_target.target_context.insert_user_function(body.key, body.descriptor, [_Callee(body)])


def python_function(entry: Piece) -> Any:
    """A loaded entry, as the `CompileResult` that numba's dispatcher calls."""
    context, descriptor = cpu_target.target_context, entry.descriptor
    context.codegen()._engine._defined_symbols.add(descriptor.llvm_cpython_wrapper_name)
    environment = Environment.from_fndesc(descriptor)
    return compiler.compile_result(
        entry_point=context.get_executable(_Callee(entry), descriptor, environment),
        signature=entry.signature,
        fndesc=descriptor,
        environment=environment,
        objectmode=False,
    )
