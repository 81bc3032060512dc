//! Sends the bridge's own protocol frames.
//!
//! AF_XDP would not do: ice sends LLDP only when it comes through the stack, and a full ring
//! gives no word of whether a frame has left.

use std::{
    io,
    os::fd::{AsRawFd, OwnedFd},
};

use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};
use trestle_ebpf::layout::OUR_MARK;

use super::set_option;

/// `TC_PRIO_CONTROL`. Queueing disciplines send it first, and ice past its own switch.
const CONTROL_PRIORITY: u32 = 7;
/// Only a limit. Frames that are stuck in one port's queue must not use up the room of all.
const SEND_BUFFER: u32 = 1 << 29;

pub struct PacketSocket(OwnedFd);

impl PacketSocket {
    /// It receives nothing, and never waits.
    pub fn open() -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = socket_with(AddressFamily::PACKET, SocketType::RAW, flags, None)?;
        let set = |name, value: u32| set_option(&socket, libc::SOL_SOCKET, name, &value);
        set(libc::SO_PRIORITY, CONTROL_PRIORITY)?;
        // Root of a user namespace may have no more than `net.core.wmem_max`.
        set(libc::SO_SNDBUFFORCE, SEND_BUFFER).or_else(|_| set(libc::SO_SNDBUF, SEND_BUFFER))?;
        let socket = Self(socket);
        socket.use_queue(false)?;
        Ok(socket)
    }

    /// Goes straight to the driver, so that no rate limit can cost a BPDU. If the driver is
    /// full, the frame waits in the port's queue.
    pub fn send(&self, ifindex: u32, frame: &[u8]) -> io::Result<()> {
        match self.send_once(ifindex, frame) {
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                let sent = (self.use_queue(true)).and_then(|()| self.send_once(ifindex, frame));
                self.use_queue(false).and(sent)
            }
            sent => sent,
        }
    }

    /// The way to the queue leads past the egress guard, which wants our mark.
    fn use_queue(&self, queued: bool) -> io::Result<()> {
        let (mark, bypass) = if queued { (OUR_MARK, 0) } else { (0, 1_u32) };
        set_option(&self.0, libc::SOL_SOCKET, libc::SO_MARK, &mark)?;
        set_option(
            &self.0,
            libc::SOL_PACKET,
            libc::PACKET_QDISC_BYPASS,
            &bypass,
        )
    }

    fn send_once(&self, ifindex: u32, frame: &[u8]) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            // The kernel then reads it from the frame.
            sll_protocol: 0,
            sll_ifindex: ifindex as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the frame and the address are as long as we say, and the kernel only reads them.
        let sent = unsafe {
            libc::sendto(
                self.0.as_raw_fd(),
                frame.as_ptr().cast(),
                frame.len(),
                0,
                std::ptr::from_ref(&address).cast(),
                size_of_val(&address) as libc::socklen_t,
            )
        };
        match sent {
            0.. => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
