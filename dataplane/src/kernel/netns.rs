//! A network namespace with no name, which goes when the process does, with all that is in it.

use std::{
    fs::File,
    io,
    os::fd::{AsFd, BorrowedFd},
};

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

pub struct PrivateNamespace {
    private: File,
    outside: File,
}

fn current() -> io::Result<File> {
    File::open("/proc/thread-self/ns/net")
}

/// Namespaces belong to threads, so a change of one gets a thread of its own.
fn on_own_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, work)?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

impl PrivateNamespace {
    pub fn create() -> io::Result<Self> {
        let private = on_own_thread(|| {
            // SAFETY: a new network namespace leaves the descriptor table shared.
            unsafe { unshare_unsafe(UnshareFlags::NEWNET) }?;
            // Its interfaces must stay silent. A kernel without IPv6 has no such file.
            let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
            current()
        })?;
        Ok(Self {
            private,
            outside: current()?,
        })
    }

    /// The namespace that the ports are in.
    pub fn outside(&self) -> BorrowedFd<'_> {
        self.outside.as_fd()
    }

    pub fn enter<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
        on_own_thread(|| {
            move_into_link_name_space(self.private.as_fd(), Some(LinkNameSpaceType::Network))?;
            work()
        })
    }
}
