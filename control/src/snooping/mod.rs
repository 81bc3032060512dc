//! IGMP and MLD snooping, after RFC 4541.

mod config;

pub use config::{Config, PortConfig, RouterPort};
