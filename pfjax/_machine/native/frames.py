"""How a kernel gets its arrays: in a call frame of XLA's foreign function interface.

The structures follow `xla/ffi/api/c_api.h` in `jax.ffi.include_dir()`, as far as they are read
here. For NumPy arrays Python fills in the same frame, so both callers pass the same checks.
"""

import ctypes
import re
from collections.abc import Callable, Sequence
from ctypes import c_int32, c_int64, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from llvmlite import ir

from pfjax._machine.native.code import BYTE, INT32, INTEGER, POINTER, Buffer, Code, Value

MAJOR_VERSION = 0  # another one may have other structures

_METADATA_EXTENSION = 1
_INVALID_ARGUMENT = 3
_DTYPE_CODES = {
    np.dtype(bool): 1,
    np.dtype(np.int32): 4,
    np.dtype(float): 12,
    np.dtype(complex): 18,
}
_WORD = ctypes.sizeof(c_void_p)
_LLVM_TYPES = {c_int32: INT32, c_int64: INTEGER, c_void_p: POINTER}


def _structure(name: str, **fields: type) -> Any:
    """Every structure begins with its size."""
    members = {"_fields_": [("struct_size", c_int64), *fields.items()]}
    return type(name, (ctypes.Structure,), members)


_Version = _structure("Version", extension=c_void_p, major=c_int32, minor=c_int32)
_Api = _structure("Api", extension=c_void_p, version=_Version, internal=c_void_p, error=c_void_p)
_Error = _structure("Error", extension=c_void_p, message=c_void_p, cause=c_int32)
_Extension = _structure("Extension", kind=c_int32, next=c_void_p, metadata=c_void_p)
_Metadata = _structure("Metadata", version=_Version)
_Buffer = _structure(
    "Buffer", extension=c_void_p, dtype=c_int32, data=c_void_p, rank=c_int64, shape=c_void_p
)
_List = _structure("List", extension=c_void_p, size=c_int64, kinds=c_void_p, items=c_void_p)
_Frame = _structure(
    "Frame",
    extension=c_void_p,
    api=c_void_p,
    context=c_void_p,
    stage=c_int32,
    arguments=_List,
    results=_List,
)


class Parameter(NamedTuple):
    """An array that a kernel takes or gives."""

    name: str
    dtype: np.dtype
    # A number is a fixed length, and axes with the same name must have the same length. After a
    # name, "%8" demands a multiple of 8.
    axes: tuple[str, ...]


def installed_version() -> tuple[int, int]:
    """Return the interface's version in this jaxlib. XLA refuses one that is over a year older."""
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    numbers = dict(re.findall(r"#define XLA_FFI_API_(MAJOR|MINOR) (\d+)", header))
    return int(numbers["MAJOR"]), int(numbers["MINOR"])


def _at(address: Value, structure: Any, field: str) -> Value:
    return address.offset(getattr(structure, field).offset)


def _read(address: Value, structure: Any, field: str) -> Value:
    return _at(address, structure, field).load(_LLVM_TYPES[dict(structure._fields_)[field]])


def _write(address: Value, structure: Any, **values: int | ir.Value) -> None:
    for field, value in values.items():
        kind = _LLVM_TYPES[dict(structure._fields_)[field]]
        llvm = value if isinstance(value, ir.Value) else kind(value or None)
        _at(address, structure, field).store(Value(address.code, llvm))


def _is_set(address: Value) -> Value:
    code = address.code
    return Value(code, code.builder.icmp_unsigned("!=", address.llvm, POINTER(None)))


def _answer_if_asked_for_the_version(code: Code, frame: Value) -> None:
    extension = _read(frame, _Frame, "extension")
    with code.only_if(_is_set(extension)):  # noqa: SIM117 (the inner test reads from the address)
        with code.only_if(_read(extension, _Extension, "kind").equals(_METADATA_EXTENSION)):
            version = _at(_read(extension, _Extension, "metadata"), _Metadata, "version")
            major, minor = installed_version()
            _write(version, _Version, major=major, minor=minor)
            code.builder.ret(POINTER(None))


def _failure(module: ir.Module) -> ir.Function:
    """Write `(frame, message) -> error`. Python's frame has no API, and gets the message itself."""
    function = ir.Function(module, ir.FunctionType(POINTER, [POINTER, POINTER]), "failure")
    function.linkage = "private"
    function.attributes.add("noinline")
    code = Code(function)
    frame, message = function.args
    api = _read(Value(code, frame), _Frame, "api")
    with code.only_if(_is_set(api)):
        size = ctypes.sizeof(_Error)
        memory = code.builder.alloca(INTEGER, size // _WORD)
        memory.type = POINTER  # llvmlite gives it a type, and then allows no other stores
        error = Value(code, memory)
        _write(error, _Error, struct_size=size, extension=0)
        _write(error, _Error, message=message, cause=_INVALID_ARGUMENT)
        create = ir.FunctionType(POINTER, [POINTER]).as_pointer()
        function_address = _at(api, _Api, "error").load(create)
        code.builder.ret(code.builder.call(function_address.llvm, [error.llvm]))
    code.builder.ret(message)
    return function


def handler(
    name: str,
    arguments: Sequence[Parameter],
    results: Sequence[Parameter],
    body: Callable[..., None],
) -> ir.Module:
    """Return the function `name(frame)`. It checks the arrays, and runs `body(code, **buffers)`."""
    module = ir.Module()
    failure = _failure(module)
    function = ir.Function(module, ir.FunctionType(POINTER, [POINTER]), name)
    code = Code(function)
    frame = Value(code, function.args[0])
    lengths: dict[str, Value] = {}

    def refuse_if(conditions: list[Value], cause: str) -> None:
        text = bytearray(f"pfjax's kernel {name} got {cause}\0".encode())
        kind = ir.ArrayType(BYTE, len(text))
        message = ir.GlobalVariable(module, kind, module.get_unique_name("message"))
        message.initializer = kind(text)
        message.global_constant = True
        message.linkage = "private"
        is_wrong = conditions[0].llvm
        for condition in conditions[1:]:
            is_wrong = code.builder.or_(is_wrong, condition.llvm)
        with code.builder.if_then(is_wrong, likely=False):
            address = code.builder.bitcast(message, POINTER)
            code.builder.ret(code.builder.call(failure, [frame.llvm, address]))

    def checked(buffer: Value, parameter: Parameter) -> Buffer:
        cause = (
            f"an array {parameter.name} that is not {parameter.dtype}[{' '.join(parameter.axes)}]"
        )
        has_other_type = _read(buffer, _Buffer, "dtype").differs_from(_DTYPE_CODES[parameter.dtype])
        has_other_rank = _read(buffer, _Buffer, "rank").differs_from(len(parameter.axes))
        refuse_if([has_other_type, has_other_rank], cause)
        shape = []
        faults = []
        for k, axis in enumerate(parameter.axes):
            label, _, divisor = axis.partition("%")
            length = _read(buffer, _Buffer, "shape").offset(k * _WORD).load(INTEGER)
            known = (
                code.integer(int(label)) if label.isdigit() else lengths.setdefault(label, length)
            )
            faults += [length.differs_from(known), (length % int(divisor or 1)).differs_from(0)]
            shape.append(known)
        refuse_if(faults, cause)
        return Buffer(_read(buffer, _Buffer, "data"), parameter.dtype, tuple(shape))

    _answer_if_asked_for_the_version(code, frame)
    buffers = {}
    for field, parameters in (("arguments", arguments), ("results", results)):
        listed = _at(frame, _Frame, field)
        count = len(parameters)
        refuse_if([_read(listed, _List, "size").differs_from(count)], f"other than {count} {field}")
        items = _read(listed, _List, "items")
        for k, parameter in enumerate(parameters):
            buffers[parameter.name] = checked(items.offset(k * _WORD).load(POINTER), parameter)
    body(code, **buffers)
    code.builder.ret(POINTER(None))
    return module


def call(address: int, arguments: Sequence[np.ndarray], results: Sequence[np.ndarray]) -> None:
    """Call a handler on contiguous NumPy arrays. Other threads can run meanwhile."""
    arrays = [*arguments, *results]
    shapes = [(c_int64 * array.ndim)(*array.shape) for array in arrays]
    codes = (_DTYPE_CODES.get(array.dtype, 0) for array in arrays)
    buffers = [
        _Buffer(dtype=dtype, data=array.ctypes.data, rank=array.ndim, shape=ctypes.addressof(shape))
        for array, dtype, shape in zip(arrays, codes, shapes, strict=True)
    ]
    items = (c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
    first = ctypes.addressof(items)
    frame = _Frame(
        arguments=_List(size=len(arguments), items=first),
        results=_List(size=len(results), items=first + _WORD * len(arguments)),
    )
    if message := ctypes.CFUNCTYPE(ctypes.c_char_p, c_void_p)(address)(ctypes.addressof(frame)):
        raise ValueError(message.decode())
