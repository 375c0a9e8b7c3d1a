"""Tags in OPC UA's terms."""

import base64
import uuid
from collections.abc import Sequence

from asyncua import ua

from ..spec import DataType, Node

VARIANTS: dict[DataType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
NAMESPACES = ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))
SERVER_STATE = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_State))
READ_LIMIT = ua.NodeId(
    ua.Int32(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
)


def node_id(node: Node, namespaces: Sequence[str]) -> ua.NodeId | None:
    """None when the server has no such namespace."""
    if isinstance(node.namespace, int):
        index = ua.Int16(node.namespace)
    elif node.namespace in namespaces:
        index = ua.Int16(namespaces.index(node.namespace))
    else:
        return None
    match node.kind:
        case "s":
            return ua.NodeId(ua.String(node.identifier), index, ua.NodeIdType.String)
        case "i":
            return ua.NodeId(ua.Int32(int(node.identifier)), index, ua.NodeIdType.Numeric)
        case "g":
            return ua.NodeId(
                ua.Guid(bytes=uuid.UUID(node.identifier).bytes), index, ua.NodeIdType.Guid
            )
        case "b":
            opaque = ua.ByteString(base64.b64decode(node.identifier))
            return ua.NodeId(opaque, index, ua.NodeIdType.ByteString)
