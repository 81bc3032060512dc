//! Holds on an interface that the kernel lets go of when the process dies, however it dies.

use std::{
    io,
    os::{
        fd::OwnedFd,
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
    Ok(socket)
}
