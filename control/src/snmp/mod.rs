//! The SNMP agent.

mod config;

pub use config::{Access, Auth, Config, PortConfig, Privacy, Secret, Target, User};
