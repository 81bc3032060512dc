//! What the supervisor and the control process say to each other.
//!
//! One socket carries requests and their replies. [`Links`] have another, so that a link event
//! never waits behind a disk.

use std::{sync::Arc, time::Duration};

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trestle_dataplane::{Dimensions, Mac, Multicast, Policy, PortInfo, PortNo};

use crate::{
    config::{Config, Invalid},
    settings::Edit,
};

/// The control process exits with this to be started again with other rights.
pub(crate) const EXIT_FOR_NEW_RIGHTS: i32 = 75;

/// The first message. With it come the socket for links, the control socket and its lock, the
/// checkpoint file, and then the data plane's handles.
#[derive(Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub name: String,
    /// When `trestle run` started, on [`boot_clock`].
    pub started: Duration,
    pub supervisor_pid: u32,
    pub supervisor_uid: u32,
    pub restarts: u64,
    pub rights: Rights,
    pub dimensions: Dimensions,
}

/// What the control process may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rights {
    pub uid: u32,
    pub gid: u32,
    pub raw_sockets: bool,
    pub kernel_routes: bool,
}

/// The ports at one moment. A higher serial number is newer.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Links {
    pub serial: u64,
    pub ports: Vec<PortInfo>,
}

/// The settings in force. A higher generation is newer.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub generation: u64,
    pub config: Arc<Config>,
    pub policy: Arc<Policy>,
    pub address: Mac,
    pub rights: Rights,
    /// `control.group`.
    pub operator_gid: Option<u32>,
    pub links: Links,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Change {
    Edits(Vec<Edit>),
    Reload { keep_changes: bool },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    Snapshot,
    /// Every service has started.
    Ready,
    /// The first start cannot go on.
    Fatal(String),
    Change {
        change: Change,
        /// The services have had their [`Reply::Closing`].
        farewells_sent: bool,
    },
    SavedChanges,
    /// Sets a port's link up or down as its settings say, if someone else has changed it.
    RestoreAdminState(String),
    Multicast(Multicast),
    LoadValue(String),
    SaveValue(String, Value),
    ConnectAgentx,
    /// Comes with the descriptor to write to.
    Capture(PortNo),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Reply {
    Done,
    /// Nothing has changed yet: these ports would close.
    Closing(Vec<PortNo>),
    InForce {
        snapshot: Snapshot,
        warnings: Vec<String>,
    },
    SavedChanges(Vec<Edit>),
    Value(Option<Value>),
    Invalid(Invalid),
    Failed(String),
}

/// A clock that both processes share.
pub(crate) fn boot_clock() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

/// Lets the calling thread, but none that it starts, run ahead of busy ones when it wakes.
///
/// Both ends of the links socket ask for this. It is not a real-time class, in which a spinning
/// lock could starve its holder. Without the right to it, failover is only slower under load.
pub(crate) fn hasten_this_thread() {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        sched_flags: libc::SCHED_FLAG_RESET_ON_FORK as u64,
        sched_nice: -15,
        sched_priority: 0,
        // From Linux 6.12, the thread with the shortest slice goes first.
        sched_runtime: 200_000,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads `attributes`, which states its own size.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}
