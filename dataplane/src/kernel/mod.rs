//! Everything that is asked of the kernel besides frames.

pub mod claim;
pub mod descriptors;
pub mod devices;
pub mod ethtool;
pub mod links;
mod napi;
pub mod netlink;
pub mod netns;
pub mod nftables;
pub mod packet;
pub mod requirements;
pub mod scheduling;
pub mod stacking;
pub mod tc;
pub mod watch;

use std::{
    io,
    os::fd::{AsFd, AsRawFd},
};

/// For the socket options that rustix lacks.
pub fn set_option<T: Copy>(
    socket: impl AsFd,
    level: libc::c_int,
    name: libc::c_int,
    value: &T,
) -> io::Result<()> {
    let (fd, len) = (
        socket.as_fd().as_raw_fd(),
        size_of::<T>() as libc::socklen_t,
    );
    // SAFETY: the value is as long as we say, and the kernel only reads it.
    let result =
        unsafe { libc::setsockopt(fd, level, name, std::ptr::from_ref(value).cast(), len) };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
