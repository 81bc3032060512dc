//! The fixture: nodes in namespaces, bridges, hosts and wires.
//!
//! Everything here panics on failure, and cleans up when dropped.
//!
//! ```ignore
//! let (mut bridge, [h1, h2]) = Bridge::with_hosts();
//! bridge.start("--no-stp p1 p2");
//! h1.ping(&h2);
//! ```

mod bridge;
mod capture;
mod host;
mod node;
mod ports;
pub mod snmp;
mod thread;
mod wait;
mod wire;

pub use bridge::{Bridge, TRESTLE, datapath};
pub use capture::{read_pcap, shared, tshark};
pub use host::Host;
pub use node::{Daemon, Node, Outcome, link};
pub use rustix::process::Signal;
pub use thread::{HeldThread, threads};
pub use trestle_bench::PATIENCE;
pub use trestle_bench::frame::{self, station};
pub use trestle_dataplane::{Datapath, Mac};
pub use wait::{holds_for, uninterrupted, wait_for, wait_for_eq, wait_until};
pub use wire::Wire;
