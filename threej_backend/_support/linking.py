"""Lets one kernel call another by its address.

numba copies a callee into each caller and optimises it again there, which for our loops takes most
of the time to compile. A kernel that is called by address is compiled once, and cached by itself.
"""

import numba
from llvmlite.ir import IRBuilder, Value
from numba.core import types
from numba.extending import intrinsic
from numba.types import Type

from .foreign import Context, Intrinsic, Kernel, Signature


def address_of(kernel: Kernel, *like: Type) -> int:
    """Of a kernel from `compile_kernel` that returns nothing, for arguments `like` these."""
    signature = tuple(map(numba.typeof, like))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call(typer: Context, address: Type, arguments: Type) -> Intrinsic:
    """Nothing checks that the tuple of `arguments` has the types that `address_of` was given."""

    def generate(
        context: Context, builder: IRBuilder, signature: Signature, args: list[Value]
    ) -> None:
        kinds, convention = list(arguments), context.call_conv
        function = builder.inttoptr(
            args[0], convention.get_function_type(types.none, kinds).as_pointer()
        )
        values = [builder.extract_value(args[1], index) for index in range(len(kinds))]
        convention.call_function(builder, function, types.none, kinds, values)

    return types.void(types.int64, arguments), generate
