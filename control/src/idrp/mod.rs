//! IDRP for IP (ISO/IEC 10747): a border router that exchanges IPv4 routes with other domains.

mod config;
mod nsap;

pub use config::Config;
