//! One subject, running in its own network, with its stations taught.

use std::time::Duration;

use anyhow::Result;
use trestle_bench::procfs;

use crate::load::Layout;
use crate::rig::{Network, Rig};
use crate::setup::{Setup, on_cpu};
use crate::subject::{Running, Subject};
use crate::tester::Tester;

/// The least that shows flooding: two ports for traffic and one that must stay silent.
const FEWEST_PORTS: usize = 3;

pub struct Testbed {
    pub tester: Tester,
    pub running: Running,
    pub network: Network,
    pub layout: Layout,
    receive_threads: Vec<u32>,
}

impl Testbed {
    /// Leaves the subject frozen, if it is one that spins.
    pub fn start(subject: Subject, rig: Rig, layout: Layout, setup: &Setup) -> Result<Self> {
        let network = Network::build(rig, layout.active_ports.max(FEWEST_PORTS), &setup.cables)?;
        network.require_ports(layout.active_ports)?;
        // The sink comes first, for a subject may look at what its ports' peers can take.
        let mut tester = Tester::attach(&network, &layout)?;
        let running = subject.start(&network, &layout, setup)?;
        let receive_threads = match rig {
            Rig::Pinned => network.pin_receive_work(setup.cpus.subject)?,
            _ => Vec::new(),
        };
        on_cpu(setup.cpus.generator, || {
            tester.greet()?;
            let stations = 1..if layout.untaught {
                1
            } else {
                layout.stations_per_port()
            };
            (0..layout.active_ports).try_for_each(|port| tester.teach(port, stations.clone()))
        })?;
        running.set_frozen(true)?;
        Ok(Self {
            tester,
            running,
            network,
            layout,
            receive_threads,
        })
    }

    /// The subject's CPU time so far. Only on the pinned rig does that include the kernel's part.
    pub fn cpu_time(&self) -> Duration {
        let processes = self.running.process_ids();
        processes
            .iter()
            .chain(&self.receive_threads)
            .map(|&id| procfs::cpu_time(id))
            .sum()
    }
}
