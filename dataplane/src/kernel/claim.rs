//! Holds on an interface that the kernel lets go of when the process dies, however it dies.

use std::{
    io,
    os::{
        fd::{AsRawFd, OwnedFd},
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixDatagram},
    },
};

use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};

/// Keeps a second Trestle off the interface. Abstract names belong to the network namespace.
pub fn exclusive(ifindex: u32) -> io::Result<OwnedFd> {
    let name = SocketAddr::from_abstract_name(format!("trestle/port/{ifindex}"))?;
    Ok(UnixDatagram::bind_addr(&name)?.into())
}

/// Keeps the interface promiscuous, through a packet socket that receives nothing.
pub fn promiscuous(ifindex: u32) -> io::Result<OwnedFd> {
    let socket = socket_with(
        AddressFamily::PACKET,
        SocketType::RAW,
        SocketFlags::CLOEXEC,
        None,
    )?;
    let request = libc::packet_mreq {
        mr_ifindex: ifindex as i32,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    super::set_option(
        &socket,
        libc::SOL_PACKET,
        libc::PACKET_ADD_MEMBERSHIP,
        &request,
    )?;
    let address = libc::sockaddr_ll {
        sll_ifindex: ifindex as i32,
        ..no_interface()
    };
    let len = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the address is as long as we say, and the kernel only reads it.
    match unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), len) } {
        0 => Ok(socket),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Whether the interface of a [`promiscuous`] socket has been out of the namespace, however
/// briefly. It may be back with the same index, but the kernel has unbound every socket.
pub fn is_broken(socket: &OwnedFd) -> bool {
    let mut address = no_interface();
    let mut len = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel writes no more than `len` bytes.
    let result =
        unsafe { libc::getsockname(socket.as_raw_fd(), (&raw mut address).cast(), &raw mut len) };
    result == 0 && address.sll_ifindex < 0
}

/// With protocol 0, a socket receives nothing.
pub(super) fn no_interface() -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: 0,
        sll_ifindex: 0,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}
