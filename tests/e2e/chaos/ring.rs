//! Three switches in a ring, with a host on each.

use std::time::Instant;

use super::switch::Switch;
use super::traffic::{HOST_MTU, Traffic};
use crate::support::*;

/// The switch whose processes are never killed, so that a leak has time to show.
pub const SURVIVOR: usize = 1;
/// The switches at the ends of each cable.
pub const CABLES: [[usize; 2]; 3] = [[0, 1], [0, 2], [1, 2]];
pub const MOST_QUEUES: usize = 4;
const ROLES: [[&str; 2]; 3] = [
    ["designated", "designated"],
    ["root", "designated"],
    ["root", "alternate"],
];

pub struct Ring {
    pub traffic: Traffic,
    pub switches: [Switch; 3],
    pub hosts: [Host; 3],
    mtus: [usize; 3],
    start: Instant,
}

impl Ring {
    pub fn start() -> Self {
        let switches = [("a", 4096), ("b", 8192), ("c", 12288)]
            .map(|(name, priority)| Switch::new(name, priority));
        let hosts = [0, 1, 2].map(|index| {
            let bridge = &switches[index].bridge;
            let host = Host::attach(bridge, "host", index as u8 + 1);
            bridge.ip(&format!("link set dev host mtu {HOST_MTU}"));
            host.ip(&format!("link set dev eth0 mtu {HOST_MTU}"));
            host
        });
        let start = Instant::now();
        let mut ring = Self {
            traffic: Traffic::start(&hosts, start),
            switches,
            hosts,
            mtus: [HOST_MTU; 3],
            start,
        };
        (0..CABLES.len()).for_each(|cable| ring.lay(cable));
        let ports = ["to-b to-c host", "to-a to-c host", "to-a to-b host"];
        for (switch, ports) in ring.switches.iter_mut().zip(ports) {
            switch.start(ports);
        }
        ring
    }

    pub fn note(&self, text: &str) {
        println!("{:8.3} {text}", self.start.elapsed().as_secs_f64());
    }

    /// The bridge and the port at each end of a cable.
    pub fn ends(&self, cable: usize) -> [(&Bridge, String); 2] {
        let [near, far] = CABLES[cable].map(|index| &self.switches[index]);
        [(near, far), (far, near)].map(|(own, other)| (&own.bridge, format!("to-{}", other.name)))
    }

    /// Makes a cable with one queue and room for more.
    pub fn lay(&mut self, cable: usize) {
        let ends = self.ends(cable);
        let [(near, _), (far, _)] = &ends;
        let far = far.namespace.name();
        let shape = format!("mtu {HOST_MTU} numrxqueues {MOST_QUEUES} numtxqueues {MOST_QUEUES}");
        // Under another name at first, or a bridge would bind every queue.
        near.ip(&format!(
            "link add new {shape} type veth peer name new {shape} netns {far}"
        ));
        for (bridge, _) in &ends {
            bridge.run("ethtool -L new rx 1 tx 1");
        }
        for (bridge, port) in &ends {
            bridge.ip(&format!("link set dev new name {port} up"));
        }
        self.mtus[cable] = HOST_MTU;
    }

    pub fn cut(&self, cable: usize) {
        let [(bridge, port), _] = self.ends(cable);
        bridge.ip(&format!("link delete {port}"));
    }

    pub fn set_mtu(&mut self, cable: usize, mtu: usize) {
        for (bridge, port) in self.ends(cable) {
            bridge.ip(&format!("link set dev {port} mtu {mtu}"));
        }
        self.mtus[cable] = mtu;
    }

    /// Replaces the survivor's cables, so that it needs just what it needed at the start.
    pub fn restore_cables(&mut self) {
        self.note("new cables for the survivor");
        for cable in (0..CABLES.len()).filter(|&cable| CABLES[cable].contains(&SURVIVOR)) {
            self.cut(cable);
            self.lay(cable);
        }
    }

    #[track_caller]
    pub fn expect_service(&self) {
        let narrowest = self.mtus.into_iter().min().unwrap();
        self.traffic.expect_service(narrowest);
    }

    /// The tree is back, frames flow, and no setting or buffer is lost.
    pub fn expect_health(&self) {
        for (switch, roles) in self.switches.iter().zip(ROLES) {
            switch.expect_roles(roles);
        }
        self.expect_service();
        for switch in &self.switches {
            switch.expect_settings();
            switch.expect_every_buffer();
        }
    }

    pub fn finish(mut self) {
        let openings = self.switches.iter().flat_map(Switch::openings);
        self.traffic.expect_no_offence(&Vec::from_iter(openings));
        for switch in &mut self.switches {
            switch.bridge.stop();
            let log = switch.bridge.log();
            assert!(!log.contains("panicked"), "{} panicked", switch.name);
        }
    }
}
