//! Trestle's data plane: ports, AF_XDP workers, the forwarding function and the FDB.

mod counters;
pub mod lab;
mod mac;
mod multicast;
mod policy;
mod port;
mod punt;

pub use counters::{DropReason, PortCounters, Traffic};
pub use mac::{Mac, ParseMacError};
pub use multicast::{Multicast, SnoopedVlan};
pub use policy::{DEFAULT_VLAN, Mirror, Policy, PortPolicy, StaticEntry, VlanMembers};
pub use port::{Datapath, MAX_PORTS, PortInfo, PortMode, PortNo, PortSet, PortSpec, PortState};
pub use punt::{Punt, PuntKind};
