//! A poller cannot tell that the control process has been replaced.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, UdpSocket};

use super::raw::{self, RawManager};
use super::*;
use crate::discovery::lldp;
use crate::metrics::Scrape;
use crate::support::snmp::{Manager, SETTINGS};
use crate::support::*;

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const RESTARTS: &str = "trestle_control_restarts_total";

/// Values that are no counters, but only rise.
const CLOCKS: &[&str] = &[
    SYS_UP_TIME,
    "1.3.6.1.6.3.10.2.1.3.",      // snmpEngineTime
    "1.3.6.1.2.1.17.2.3.",        // dot1dStpTimeSinceTopologyChange
    "1.3.6.1.2.1.79.1.1.1.1.15.", // ptopoConnLastVerifyTime
    "1.3.6.1.3.7903.22.1.9.",     // IDRP's sequence and acknowledgement numbers
    "1.3.6.1.3.7903.22.1.10.",
    "1.3.6.1.3.7903.22.1.11.",
    "1.3.6.1.3.7903.22.1.12.",
    "trestle_uptime_seconds",
];

/// Values that rise and fall by themselves.
const RESTLESS: &[&str] = &[
    "1.3.6.1.3.7903.22.1.17.", // IDRP's KEEPALIVEs since the last UPDATE
    "trestle_control_loop_silent_seconds",
    "trestle_worker_silent_seconds",
    "trestle_worker_buffers",
];

/// Tables that must have rows, or the test would show nothing about them.
const FILLED: &[&str] = &[
    "1.0.8802.1.1.2.1.4.1.",    // lldpRemTable
    "1.3.6.1.2.1.79.1.1.1.",    // ptopoConnTable
    "1.3.6.1.2.1.17.5.1.",      // dot1dStaticTable
    "1.3.6.1.2.1.17.7.1.2.3.",  // dot1qTpGroupTable
    "1.3.6.1.2.1.10.227.1.11.", // lmpControlChannelPerfTable
    "1.3.6.1.3.7903.22.",       // IDRP's peers
];

/// Counters and time stamps that must have left zero, for the same reason.
const MOVED: &[&str] = &[
    "1.0.8802.1.1.2.1.2.1.",     // lldpStatsRemTablesLastChangeTime
    "1.0.8802.1.1.2.1.2.3.",     // lldpStatsRemTablesDeletes
    "1.3.6.1.2.1.2.2.1.9.",      // ifLastChange
    "1.3.6.1.2.1.11.6.",         // snmpInASNParseErrs
    "1.3.6.1.2.1.17.2.4.",       // dot1dStpTopChanges
    "1.3.6.1.2.1.17.4.1.",       // dot1dTpLearnedEntryDiscards
    "1.3.6.1.2.1.17.7.1.4.1.",   // dot1qVlanNumDeletes
    "1.3.6.1.2.1.31.1.1.1.19.",  // ifCounterDiscontinuityTime
    "1.3.6.1.2.1.31.1.5.",       // ifTableLastChange
    "1.3.6.1.2.1.31.1.6.",       // ifStackLastChange
    "1.3.6.1.2.1.47.1.4.1.",     // entLastChangeTime
    "1.3.6.1.3.7902.1.2.1.1.4.", // pdpStatsInGoodPkts
    "trestle_snmp_notifications_sent_total",
];

#[derive(Debug, PartialEq)]
enum Reading {
    /// A counter or a clock.
    Rising(f64),
    Number(f64),
    Other(raw::Value),
    Restless,
}

/// Every instance in the tree and every series of the metrics, by name.
struct Poll(BTreeMap<String, Reading>);

impl Poll {
    fn of(bridge: &Bridge) -> Self {
        let objects = RawManager::new(bridge).walk().into_iter();
        let objects = objects.map(|(arcs, value)| {
            let number = (value.1.iter()).fold(0.0, |sum, &octet| sum * 256.0 + f64::from(octet));
            let reading = match value.0 {
                raw::COUNTER32 | raw::COUNTER64 => Reading::Rising(number),
                raw::INTEGER | raw::GAUGE | raw::TIME_TICKS => Reading::Number(number),
                _ => Reading::Other(value),
            };
            let arcs = Vec::from_iter(arcs.iter().map(u32::to_string));
            (arcs.join("."), reading)
        });
        let Scrape(page) = Scrape::of(bridge);
        let samples = page.lines().filter(|line| !line.starts_with('#'));
        let samples = samples.map(|line| {
            let (series, number) = line.rsplit_once(' ').unwrap();
            let reading = match series.split('{').next().unwrap().ends_with("_total") {
                true => Reading::Rising,
                false => Reading::Number,
            };
            (series.to_owned(), reading(number.parse().unwrap()))
        });
        let readings = objects.chain(samples).map(|(name, reading)| {
            let is_among = |names: &[&str]| names.iter().any(|start| name.starts_with(start));
            let reading = match reading {
                _ if is_among(RESTLESS) => Reading::Restless,
                Reading::Number(time) if is_among(CLOCKS) => Reading::Rising(time),
                reading => reading,
            };
            (name, reading)
        });
        Self(readings.collect())
    }

    fn under(&self, start: &str) -> impl Iterator<Item = &Reading> {
        let found = self
            .0
            .iter()
            .filter(move |(name, _)| name.starts_with(start));
        found.map(|(_, reading)| reading)
    }

    /// What is still empty or zero, of all that should be neither.
    fn idle(&self) -> Vec<&'static str> {
        let has_moved =
            |it: &Reading| matches!(it, Reading::Rising(n) | Reading::Number(n) if *n > 0.0);
        let empty = FILLED.iter().filter(|it| self.under(it).next().is_none());
        let zero = MOVED.iter().filter(|it| !self.under(it).any(has_moved));
        empty.chain(zero).copied().collect()
    }

    /// The counters and clocks that are lower, or gone, in a `later` poll.
    fn setbacks(&self, later: &Self) -> Vec<String> {
        self.describe(later, |was, is| match (was, is) {
            (Some(Reading::Rising(was)), Some(Reading::Rising(is))) => is < was,
            (was, _) => matches!(was, Some(Reading::Rising(_))),
        })
    }

    /// Whatever else has come, gone or changed.
    fn changes(&self, later: &Self) -> Vec<String> {
        self.describe(later, |was, is| match (was, is) {
            (Some(Reading::Rising(_)), Some(Reading::Rising(_))) => false,
            (was, is) => was != is,
        })
    }

    fn describe(
        &self,
        later: &Self,
        wanted: fn(Option<&Reading>, Option<&Reading>) -> bool,
    ) -> Vec<String> {
        let new = later.0.keys().filter(|name| !self.0.contains_key(*name));
        let names = self.0.keys().chain(new);
        names
            .map(|name| (name, self.0.get(name), later.0.get(name)))
            .filter(|&(_, was, is)| wanted(was, is))
            .map(|(name, was, is)| format!("{name}: {was:?} became {is:?}"))
            .collect()
    }
}

/// Bridge 1 or 2, which runs every protocol with the other. Bridge 1 has the higher LMP node ID, so
/// its channel need not wait for the long dead interval after a restart.
fn settings(own: u8) -> String {
    let far = 3 - own;
    format!(
        "dataplane.fdb_size = 64
        bridge.priority = {priority}
        stp.hello_time = '1s'
        snooping.enabled = true
        pdp.form = 'both'
        port = [{{ name = 'p1', stp.edge = true }}, {{ name = 'trunk', tagged_vlans = [10] }}]
        {SETTINGS}
        [lmp]
        node_id = '192.0.2.{far}'
        dead_interval = '20s'
        channel = [{{ id = 1, address = '10.1.0.{far}' }}]
        te_link = [{{ id = 100, ports = ['trunk'], enforce = true, test_dead_interval = '5s' }}]
        [idrp]
        rdi = '49.0{own}'
        retransmit_time = '1s'
        prefixes = ['10.10{own}.0.0/16']
        peer = [{{ id = 1, address = '10.1.0.{far}', rdi = '49.0{far}' }}]",
        priority = 4096 * u32::from(far),
    )
}

/// Gives the bridge a past, in which things came and went.
fn stir(bridge: &Bridge, host: &Host) -> impl Sized + use<> {
    let (manager, wire) = (Manager::new(bridge), host.wire());
    for ttl in [600, 0, 600] {
        wire.send(&lldp("printer", "lan", ttl, &[]));
    }
    let connection = |column| format!("1.3.6.1.2.1.79.1.1.1.1.{column}.0.1.101.50");
    let [chassis, port, status] = [6, 8, 16].map(connection);
    manager.set(&format!("{chassis} s phone {port} s lan {status} i 4"));
    for change in [4, 6] {
        manager.set(&format!("1.3.6.1.2.1.17.7.1.4.3.1.5.30 i {change}"));
    }
    let serial = "1.3.6.1.6.3.1.1.6.1.0";
    manager.set(&format!("{serial} i {}", manager.get(serial)));
    bridge.cli("fdb add 02:00:00:00:00:99 p1");
    link(bridge, "late", bridge, "unused");
    bridge.cli("port add late");
    bridge.cli("port down late");

    let stranger = bridge.enter(|| UdpSocket::bind("127.0.0.1:0")).unwrap();
    stranger.send_to(b"no SNMP", "127.0.0.1:161").unwrap();
    let listener = host.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    listener.join_multicast_v4(&GROUP, &host.ipv4).unwrap();
    // More stations than the FDB holds.
    let traffic = host.flood(500, |number| {
        frame::numbered(Mac::BROADCAST, station(1000 + number % 100), number)
    });
    (listener, traffic)
}

#[test]
fn no_counter_time_stamp_or_index_shows_a_restart_of_the_control_process() {
    let mut bridges = [Bridge::new("a"), Bridge::new("b")];
    for name in ["trunk", "mgmt"] {
        link(&bridges[0], name, &bridges[1], name);
    }
    let [host, _far_host] = [1, 2].map(|own| {
        let bridge = &mut bridges[usize::from(own) - 1];
        let host = Host::attach(bridge, "p1", own);
        bridge.ip(&format!("address add 10.1.0.{own}/24 dev mgmt"));
        bridge.configure(&settings(own));
        bridge.start("");
        host
    });
    let bridge = &bridges[0];
    bridge.wait_until_forwarding();
    let _busy = stir(bridge, &host);
    wait_until("IDRP has learned a route", || {
        bridge.cli("show idrp").contains("10.102.0.0/16")
    });
    wait_until("the topology change is over", || {
        Manager::new(bridge).number("1.3.6.1.2.1.17.2.3.0") > 0
    });
    let mut before = Poll::of(bridge);
    wait_for_eq("what is idle or unsettled", [""; 0], || {
        let earlier = std::mem::replace(&mut before, Poll::of(bridge));
        let idle = before.idle().into_iter().map(String::from);
        Vec::from_iter(idle.chain(earlier.changes(&before)))
    });

    // The second successor has only what the first one kept.
    for restarts in 1..=2 {
        replace_control_process(bridge);
        let mut after = Poll::of(bridge);
        assert_eq!(after.0[RESTARTS], Reading::Rising(restarts.into()));
        assert_eq!(before.setbacks(&after), [""; 0]);
        // A connection may take a moment to open again.
        wait_for_eq("what has changed", [""; 0], || {
            let changes = before.changes(&after);
            if !changes.is_empty() {
                after = Poll::of(bridge);
            }
            changes
        });
        assert_eq!(before.setbacks(&after), [""; 0]);
        before = after;
    }
}
