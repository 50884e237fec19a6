"""Calls from a kernel to a function of which it has only the address.

Such a kernel is compiled and cached once, whatever it is later given to call. It can also call itself,
which Numba's cache does not otherwise allow.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

COMPILED_AT: dict[int, Any] = {}  # an export follows the addresses that it finds in a search's memory


class MachineCode(NamedTuple):
    address: int
    owner: Any  # it must be kept alive for as long as the address is in use


def machine_code_of(compiled: Any) -> MachineCode:
    """It takes one of a dispatcher's `overloads`."""
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    COMPILED_AT[address] = compiled
    return MachineCode(address, compiled)


def kernel_address(function: Any, signature: Any) -> int:
    """Compiles the kernel, if need be."""
    function.compile(signature.args)
    compiled = function.overloads[signature.args]
    assert compiled.signature.return_type == signature.return_type
    return machine_code_of(compiled).address


def emit_call(
    context: Any, builder: Any, address: Any, returns: Any, parameters: Sequence[Any], arguments: list[Any]
) -> Any:
    """The call follows Numba's own convention, so that an exception passes through the caller."""
    function_type = context.call_conv.get_function_type(returns, parameters)
    function = builder.inttoptr(address, function_type.as_pointer())
    status, result = context.call_conv.call_function(builder, function, returns, parameters, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def kernel_caller(wanted: Any) -> Any:
    """`call(address, arguments)`, for a kernel with the signature `wanted`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], wanted.args, strict=True)
        arguments = [context.cast(builder, value, actual, kind) for value, actual, kind in given]
        return emit_call(context, builder, values[0], wanted.return_type, wanted.args, arguments)

    @intrinsic
    def call(typing_context: Any, address: Any, arguments: Any) -> Any:
        return wanted.return_type(types.int64, arguments), generate

    return call


@intrinsic
def call_back(typing_context: Any, address: Any) -> Any:
    """Call a `ctypes.CFUNCTYPE(c_double)`, which takes Python's lock by itself."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [])

    return types.float64(types.int64), generate
