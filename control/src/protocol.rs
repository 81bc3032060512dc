//! What the supervisor and the control process say to each other.
//!
//! There are three sockets, so that a link event never waits behind anything: one for requests and
//! their replies, one for [`Links`] and one for [`Snapshot`]s.

use std::{sync::Arc, time::Duration};

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trestle_dataplane::{Mac, Multicast, Policy, PortInfo, PortNo};

use crate::{
    config::{Config, Invalid},
    settings::Edit,
};

/// The control process exits with this to be started again with other rights.
pub(crate) const EXIT_FOR_NEW_RIGHTS: i32 = 75;

/// The first message. With it come the sockets for links and for snapshots, the control socket,
/// the checkpoint file, and then the data plane's handles.
#[derive(Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub name: String,
    /// When `trestle run` started, on [`boot_clock`].
    pub started: Duration,
    pub supervisor_pid: u32,
    pub restarts: u64,
    pub rights: Rights,
}

/// What the control process may do, and for whom.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rights {
    pub uid: u32,
    pub gid: u32,
    pub raw_sockets: bool,
    pub kernel_routes: bool,
    /// Beside root, this user and the members of this group may change things.
    pub operator_uid: u32,
    pub operator_gid: Option<u32>,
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
    pub links: Links,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Change {
    Edits(Vec<Edit>),
    Reload { keep_changes: bool },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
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
    Changed {
        generation: u64,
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
