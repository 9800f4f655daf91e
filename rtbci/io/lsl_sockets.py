"""Closing an LSL outlet's sockets to other hosts.

liblsl binds every outlet to all interfaces, and none of its settings changes that. Linux lets the owner of a socket
restrict it afterwards, so this module finds an outlet's sockets among the open files of the process.
"""

import ctypes
import os
import socket
import struct
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

CAN_CONFINE = sys.platform == "linux"

# From linux/filter.h, linux/if_arp.h, linux/if_packet.h and asm-generic/socket.h.
_SO_BINDTODEVICE = 25
_SO_ATTACH_FILTER = 26
_LOAD = 0x20
_JUMP_IF_EQUAL = 0x15
_RETURN = 0x06
_PACKET_TYPE = 0xFFFFF000 + 4
_HARDWARE_TYPE = 0xFFFFF000 + 28
_ARPHRD_LOOPBACK = 772
_PACKET_LOOPBACK = 5

# A socket filter, as (operation, skip if true, skip if false, value). A stock client on this machine searches by
# broadcast on the network card, and the kernel marks its own copy of that as looped back.
_OWN_PACKETS_ONLY = (
    (_LOAD, 0, 0, _HARDWARE_TYPE),
    (_JUMP_IF_EQUAL, 2, 0, _ARPHRD_LOOPBACK),
    (_LOAD, 0, 0, _PACKET_TYPE),
    (_JUMP_IF_EQUAL, 0, 1, _PACKET_LOOPBACK),
    (_RETURN, 0, 0, 0xFFFFFFFF),  # keep all of it
    (_RETURN, 0, 0, 0),  # drop it
)


def confine(tcp_ports: Collection[int], udp_ports: Collection[int]) -> None:
    """Let this process's sockets on these ports hear only this machine. Raises OSError if that cannot be done."""
    # The second pass cuts any connection that was accepted before the first had reached the listening socket.
    for _ in range(2):
        confined = set()
        for own in _sockets(socket.SOCK_STREAM, tcp_ports):
            _bind_to_loopback(own)
            confined.add(own.getsockname()[1])
        if confined != set(tcp_ports):
            raise OSError("its sockets are not listed in /proc/self/fd")
    for own in _sockets(socket.SOCK_DGRAM, udp_ports):
        _attach_filter(own)


def _bind_to_loopback(own: socket.socket) -> None:
    """For TCP, where the filter is only the fallback, since a kernel may keep TCP filters for root."""
    if own.getsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, 16):  # only root may set it twice
        return
    try:
        own.setsockopt(socket.SOL_SOCKET, _SO_BINDTODEVICE, b"lo")
    except PermissionError:  # before Linux 5.7
        _attach_filter(own)


def _attach_filter(own: socket.socket) -> None:
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in _OWN_PACKETS_ONLY))
    pointer = struct.pack("HP", len(_OWN_PACKETS_ONLY), ctypes.addressof(program))
    own.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)


def _sockets(kind: int, ports: Collection[int]) -> Iterator[socket.socket]:
    """A duplicate of each open socket of this kind on one of these local ports. It is closed after its turn."""
    for link in Path("/proc/self/fd").iterdir():
        try:
            if not link.is_socket():
                continue
            descriptor = os.dup(int(link.name))
        except OSError:  # another thread has closed it
            continue
        try:
            own = socket.socket(fileno=descriptor)
        except OSError:  # its number has passed to a file
            os.close(descriptor)
            continue
        with own:
            is_internet = own.family in (socket.AF_INET, socket.AF_INET6)
            if is_internet and own.type == kind and own.getsockname()[1] in ports:
                yield own
