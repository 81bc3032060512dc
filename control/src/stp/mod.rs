//! Rapid spanning tree, as clause 17 of IEEE 802.1D-2004 has it.

mod config;

pub use config::{Choice, Config, DEFAULT_PRIORITY, PortConfig, Version, validate_priority};
