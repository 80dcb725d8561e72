"""The part of Sparkplug B's protocol buffer that carries single values. Other fields are skipped when it is read."""

from functools import cache
from typing import Any

from minewatch.adapters.plc.samples import import_extra

# By message: each field's name, number and type. A type in brackets is a list of them.
_MESSAGES = {
    "PropertyValue": (("int_value", 3, "uint32"), ("long_value", 4, "uint64")),
    "PropertySet": (("keys", 1, "[bytes]"), ("values", 2, "[PropertyValue]")),
    "Metric": (
        *(("name", 1, "bytes"), ("alias", 2, "uint64"), ("datatype", 4, "uint32"), ("is_historical", 5, "bool")),
        *(("is_null", 7, "bool"), ("properties", 9, "PropertySet"), ("int_value", 10, "uint32")),
        *(("long_value", 11, "uint64"), ("float_value", 12, "float"), ("double_value", 13, "double")),
        *(("boolean_value", 14, "bool"), ("string_value", 15, "bytes")),
    ),
    "Payload": (("timestamp", 1, "uint64"), ("metrics", 2, "[Metric]"), ("seq", 3, "uint64")),
}
_VALUES = "int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value"
# The bits of each signed type, by its number. Their values travel unsigned.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
BOOLEAN, _GOOD_QUALITY = 11, 192


@cache
def payload_class() -> Any:
    """Raises `InputError` where protobuf is not installed."""
    descriptors, pools, factory = (
        import_extra(f"google.protobuf.{name}", "sparkplug")
        for name in ("descriptor_pb2", "descriptor_pool", "message_factory")
    )
    file, field = (
        descriptors.FileDescriptorProto(name="sparkplug.proto", package="sparkplug"),
        descriptors.FieldDescriptorProto,
    )
    for message, fields in _MESSAGES.items():
        own = file.message_type.add(name=message)
        for name, number, stated in fields:
            kind, label = stated.strip("[]"), field.LABEL_REPEATED if "[" in stated else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                own.field.add(
                    name=name, number=number, label=label, type=field.TYPE_MESSAGE, type_name=f".sparkplug.{kind}"
                )
            else:
                own.field.add(name=name, number=number, label=label, type=getattr(field, f"TYPE_{kind.upper()}"))
    pool = pools.DescriptorPool()
    pool.Add(file)
    return factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


def parsed(data: bytes) -> Any:
    """None where it is no such payload."""
    try:
        return payload_class().FromString(data)
    except import_extra("google.protobuf.message", "sparkplug").DecodeError:
        return None


def value_of(metric: Any, datatype: int) -> object:
    field = next((name for name in _VALUES if metric.HasField(name)), None)
    value = None if field is None or metric.is_null else getattr(metric, field)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
        return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return value


def bad_quality(metric: Any) -> int | None:
    """The code of its `Quality` property, unless that is good or absent."""
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key.lower() == b"quality" and (code := int(value.int_value or value.long_value)) != _GOOD_QUALITY:
            return code
    return None
