//! Prometheus metrics and the health check.

mod bridge;
mod config;
mod endpoint;
mod health;
mod http;
mod ports;
mod samples;

pub use config::Config;
pub(crate) use endpoint::start;
pub use samples::{Family, Number, Samples};

use crate::{stp, switch::Switch};

impl http::Pages for Switch {
    fn metrics(&self) -> String {
        let mut samples = Samples::default();
        bridge::report(self, &mut samples);
        ports::report(self, &mut samples);
        stp::samples(self, &mut samples);
        for service in self.services() {
            service.metrics(&mut samples);
        }
        samples.encode()
    }

    fn faults(&self) -> Vec<String> {
        health::faults(self)
    }
}
