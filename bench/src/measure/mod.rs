//! One round of one load on one testbed.

mod footprint;
mod frames;
mod tcp;

use anyhow::Result;

use crate::load::Load;
use crate::results::Reading;
use crate::setup::{Setup, on_cpu};
use crate::testbed::Testbed;
use frames::Trials;

pub const RATE: &str = "rate";
pub const SHARE_OF_PEAK: &str = "share of peak";
pub const CPU: &str = "CPU";
pub const MEMORY: &str = "memory";

pub fn measure(load: Load, testbed: &mut Testbed, setup: &Setup) -> Result<Vec<Reading>> {
    testbed.running.set_frozen(false)?;
    let readings = match load {
        Load::Tcp => tcp::bulk_transfer(testbed, setup),
        Load::Idle => footprint::idle(testbed, setup),
        _ => on_cpu(setup.cpus.generator, || {
            let mut trials = Trials {
                stream: load.stream(&testbed.layout),
                duration: setup.trial,
                testbed,
            };
            match load {
                Load::NoLoss => trials.no_loss(),
                Load::Overload => trials.overload(),
                Load::LatencyIdle => trials.latency_idle(),
                Load::LatencyHalf => trials.latency_at_half_load(),
                Load::Learning => trials.learning(),
                _ => trials.throughput(),
            }
        }),
    };
    testbed.running.set_frozen(true)?;
    readings
}

pub fn mpps(frames_per_second: f64) -> Reading {
    Reading::new(RATE, "Mpps", frames_per_second / 1e6)
}
