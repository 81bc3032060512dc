//! Neighbour discovery: LLDP and both forms of PDP, feeding one store.

mod config;
mod connection;
pub(crate) mod id;

pub use config::{Config, LldpConfig, LldpMode, OptionalTlv, PdpConfig, PdpForm, PortConfig};
pub use connection::{Connection, Octets};
pub use id::IdKind;
