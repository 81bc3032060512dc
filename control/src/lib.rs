//! Trestle's management plane: the supervisor, the control process and the protocols it runs.

mod channel;
pub mod command;
pub mod config;
pub mod discovery;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
pub mod idrp;
pub mod lmp;
pub mod log;
pub mod metrics;
pub mod mib;
pub mod process;
mod protocol;
pub mod report;
pub mod service;
mod settings;
#[cfg(test)]
mod sim;
pub mod snmp;
pub mod snooping;
pub mod stp;
pub mod supervisor;
pub mod switch;
mod system;
pub mod text;
mod throttle;
pub mod topology;
mod vitals;
