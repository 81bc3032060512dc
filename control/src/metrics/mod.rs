//! Prometheus metrics.

mod config;
mod samples;

pub use config::Config;
pub use samples::{Family, Number, Samples};
