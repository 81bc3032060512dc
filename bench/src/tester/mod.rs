//! The tester of RFC 2544: a generator and a sink on every host.

mod generator;
mod offer;
mod probe;
mod sink;
mod teach;

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use trestle_bench::PATIENCE;

use crate::load::{Layout, VLAN};
use crate::rig::Network;
use generator::Generator;
pub use offer::{Offer, Outcome};
use sink::{Arrivals, Sink};

/// With no arrival for this long, nothing more is on its way.
const QUIET: Duration = Duration::from_millis(10);

pub struct Tester {
    /// One for each active port.
    generators: Vec<Generator>,
    sink: Sink,
    random: fastrand::Rng,
}

impl Tester {
    pub fn attach(network: &Network, layout: &Layout) -> Result<Self> {
        let sink = Sink::attach(network)?;
        let hosts = network.hosts.iter().take(layout.active_ports).enumerate();
        let generators = hosts
            .map(|(port, host)| Generator::new(host, (layout.trunk && port == 0).then_some(VLAN)));
        Ok(Self {
            generators: generators.collect::<Result<_>>()?,
            sink,
            random: fastrand::Rng::with_seed(2544),
        })
    }

    /// Waits until every frame that will arrive has, and returns the totals.
    fn settle(&mut self) -> Result<Arrivals> {
        let deadline = Instant::now() + PATIENCE;
        for generator in &mut self.generators {
            while generator.push()? {
                ensure!(
                    Instant::now() < deadline,
                    "the generator's link does not send"
                );
            }
        }
        let mut arrivals = self.sink.arrivals()?;
        loop {
            thread::sleep(QUIET);
            let earlier = std::mem::replace(&mut arrivals, self.sink.arrivals()?);
            if earlier == arrivals {
                return Ok(arrivals);
            }
            ensure!(
                Instant::now() < deadline,
                "frames keep arriving: is there a loop?"
            );
        }
    }
}
