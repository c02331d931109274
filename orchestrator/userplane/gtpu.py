"""GTP-U (3GPP TS 29.281) with the PDU session container (TS 38.415)."""

import struct

PORT = 2152
UPLINK, DOWNLINK = 0x10, 0x00  # the container's PDU type, in its high nibble (TS 38.415 5.5.3.1)

_G_PDU, _ECHO_REQUEST, _ECHO_RESPONSE = 255, 1, 2
_CONTAINER = 0x85
_QFI = 1
_MANDATORY = struct.Struct("!BBHI")  # flags, message type, length after these eight bytes, TEID
_FULL = struct.Struct("!BBHI3xBBBBx")  # then: next extension, its length in words, PDU type, QFI, no more
OVERHEAD_BYTES = 20 + 8 + _FULL.size  # with the outer IP and UDP headers


def header(teid: int, direction: int, payload_bytes: int) -> bytes:
    """Return what goes before a user packet of this length."""
    return _FULL.pack(0x34, _G_PDU, payload_bytes + 8, teid, _CONTAINER, 1, direction, _QFI)


def parse(message: bytes) -> tuple[int, bytes] | None:
    """Return the TEID and the user packet of a well-formed G-PDU, and None for anything else."""
    size = len(message)
    if size <= _MANDATORY.size:
        return None
    flags, kind, length, teid = _MANDATORY.unpack_from(message)
    if flags & 0xF0 != 0x30 or kind != _G_PDU or length != size - _MANDATORY.size:
        return None
    offset = 12 if flags & 0x07 else 8  # any of E, S and PN brings all three optional fields (5.1)
    while flags & 0x04 and offset < size and message[offset - 1]:
        if not message[offset]:
            return None
        offset += 4 * message[offset]
    return (teid, message[offset:]) if offset < size else None


def echo_response(message: bytes) -> bytes | None:
    """Return the answer that an Echo Request is owed (7.2.2), and None for anything else."""
    if len(message) < 12 or message[0] & 0xF2 != 0x32 or message[1] != _ECHO_REQUEST:
        return None
    recovery = b"\x0e\x00"
    return _MANDATORY.pack(0x32, _ECHO_RESPONSE, 4 + len(recovery), 0) + message[8:10] + b"\0\0" + recovery
