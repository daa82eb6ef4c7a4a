"""Pass a named tuple between kernels by its address.

Numba passes a tuple as all the parts of all its arrays, and counts a reference to each at every
call. The sampler's tuples hold sixty arrays, which makes that slow to compile and to run.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Reference", (self.target,)

    def type_of(self, name: str) -> Any:
        field = self.target.types[self.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _address_of(_: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(target)(target), build


# A stand-in for a tuple, with the same fields, valid until the calling function returns. The tuple
# must be an argument of that function: nothing here keeps its arrays alive. For the same reason,
# an array that is read from the stand-in must not be returned to Python.
reference: Any = intrinsic(_address_of)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.type_of(name) if name in kind.target.fields else None


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    field = kind.type_of(name)
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(field, _Reference):
        return place
    if not isinstance(field, types.Array):
        return builder.load(place)
    array = context.make_array(field)(context, builder, builder.load(place))
    array.meminfo = array.meminfo.type(None)  # no owner, so nothing to count
    return array._getvalue()
