//! What befalls the ring. Each fault is undone before it returns, but nobody waits for the recovery.

use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::ring::{CABLES, MOST_QUEUES, Ring, SURVIVOR};
use super::switch::{FDB_SIZE, Switch};
use super::traffic::HOST_MTU;
use crate::support::*;

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    KillControl,
    KillSupervisor,
    FlapLink,
    DeleteLink,
    ChangeMtu,
    ChangeQueues,
    Reload,
    FillFdb,
    FillDisk,
}

impl Fault {
    pub const ALL: [Self; 9] = [
        Self::KillControl,
        Self::KillSupervisor,
        Self::FlapLink,
        Self::DeleteLink,
        Self::ChangeMtu,
        Self::ChangeQueues,
        Self::Reload,
        Self::FillFdb,
        Self::FillDisk,
    ];

    pub fn inflict(self, ring: &mut Ring, random: &mut Rng) {
        let kills = matches!(self, Self::KillControl | Self::KillSupervisor);
        let victims = (0..ring.switches.len()).filter(|&switch| !kills || switch != SURVIVOR);
        let victim = random.choice(Vec::from_iter(victims)).unwrap();
        let cables = (0..CABLES.len()).filter(|&cable| CABLES[cable].contains(&victim));
        let cable = random.choice(Vec::from_iter(cables)).unwrap();
        let [near, far] = CABLES[cable].map(|end| ring.switches[end].name);
        let name = ring.switches[victim].name;
        ring.note(&format!("{self:?}: switch {name} or cable {near}-{far}"));

        let switch = &mut ring.switches[victim];
        match self {
            Self::KillControl => kill_during_a_change(switch, random, kill_control),
            Self::KillSupervisor => kill_during_a_change(switch, random, kill_supervisor),
            Self::FlapLink => flap(ring, cable, random),
            Self::DeleteLink => {
                ring.cut(cable);
                ring.expect_service();
                ring.lay(cable);
            }
            Self::ChangeMtu => {
                ring.set_mtu(cable, random.choice([1280, 1500, HOST_MTU, 9000]).unwrap());
            }
            Self::ChangeQueues => change_queues(ring, cable, random.usize(2..=MOST_QUEUES)),
            Self::Reload => {
                switch.write_file(random.u32(3..10));
                switch.bridge.cli("reload");
            }
            Self::FillFdb => fill_fdb(ring, victim),
            Self::FillDisk => fill_disk(switch, random, victim != SURVIVOR),
        }
    }
}

/// Lets a fault strike at an arbitrary moment.
fn dawdle(random: &mut Rng) {
    thread::sleep(Duration::from_millis(random.u64(..60)));
}

fn new_alias(random: &mut Rng) -> String {
    format!("alias-{}", random.u32(..))
}

fn kill_control(bridge: &mut Bridge) {
    let killed = bridge.signal_control(Signal::KILL);
    wait_until("there is a new control process", || {
        bridge.control_id() != killed
    });
}

fn kill_supervisor(bridge: &mut Bridge) {
    bridge.kill();
    bridge.start_again();
}

/// A change that was confirmed must be kept. One that was cut short may be.
fn kill_during_a_change(switch: &mut Switch, random: &mut Rng, kill: fn(&mut Bridge)) {
    let alias = new_alias(random);
    let arguments = format!("set port.host.alias {alias}");
    let mut change = Daemon::spawn(switch.bridge.trestle.command(&arguments));
    dawdle(random);
    kill(&mut switch.bridge);
    let confirmed = change.wait(PATIENCE).unwrap().success();
    if switch.shown_alias() == alias || confirmed {
        switch.alias = alias;
    }
}

fn flap(ring: &Ring, cable: usize, random: &mut Rng) {
    let (bridge, port) = &ring.ends(cable)[random.usize(..2)];
    for _ in 0..random.usize(1..=3) {
        for state in ["down", "up"] {
            bridge.ip(&format!("link set dev {port} {state}"));
            dawdle(random);
        }
    }
}

fn change_queues(ring: &Ring, cable: usize, queues: usize) {
    // With XDP, a veth needs a receive queue for each transmit queue of its peer.
    for direction in ["rx", "tx"] {
        for (bridge, port) in ring.ends(cable) {
            let in_use = || {
                let queues = bridge.run(&format!("ls /sys/class/net/{port}/queues"));
                queues.matches(direction).count()
            };
            // The kernel refuses to take away a queue that has a socket.
            let outcome = bridge.try_run(&format!("ethtool -L {port} {direction} {queues}"));
            assert!(outcome.success || in_use() > queues, "{outcome:?}");
        }
    }
}

fn fill_fdb(ring: &Ring, victim: usize) {
    const ETHERTYPE: u16 = frame::TEST_ETHERTYPE + 1;
    const FIRST_STATION: u32 = 1000;
    let wire = ring.hosts[victim].wire();
    wait_until("the FDB is full", || {
        for number in FIRST_STATION..FIRST_STATION + 2 * FDB_SIZE {
            let source = station(number);
            wire.send(&frame::ethernet(Mac::BROADCAST, source, ETHERTYPE, &[]));
        }
        ring.switches[victim].show("bridge")["fdb"]["entries"] == FDB_SIZE
    });
    ring.expect_service();
}

fn fill_disk(switch: &mut Switch, random: &mut Rng, may_kill: bool) {
    switch.disk.fill();
    let alias = new_alias(random);
    let refusal = switch.try_to_set_alias(&alias);
    assert!(refusal.stderr.contains("No space left"), "{refusal:?}");
    if may_kill && random.bool() {
        kill_supervisor(&mut switch.bridge);
    }
    switch.expect_settings();

    switch.disk.make_room();
    let outcome = switch.try_to_set_alias(&alias);
    assert!(outcome.success, "{outcome:?}");
    switch.alias = alias;
}
