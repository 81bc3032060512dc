//! The rows of ifTable, from the switch's ports and from the protocols.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use trestle_dataplane::{DropReason, PortInfo};

use crate::{
    config::Config,
    mib::{Interface, OperStatus, interface::InterfaceSource},
    switch::Switch,
};

const ETHERNET_CSMACD: i32 = 6;
/// Drivers whose interfaces have no socket to plug a cable into.
const VIRTUAL_DRIVERS: [&str; 6] = ["veth", "tun", "vxlan", "geneve", "dummy", "netkit"];

// Frames that the bridge filters as it should, such as those for the port that they came from,
// are neither errors nor discards. BRIDGE-MIB counts them.
const RX_ERRORS: &[DropReason] = &[DropReason::Malformed, DropReason::BadSource];
const RX_DISCARDS: &[DropReason] = &[
    DropReason::RxOverflow,
    DropReason::NoSocket,
    DropReason::VlanIngress,
    DropReason::Storm,
    DropReason::DelayExceeded,
];
const TX_ERRORS: &[DropReason] = &[DropReason::TxFailed];
const TX_DISCARDS: &[DropReason] = &[
    DropReason::TooLong,
    DropReason::TxOverflow,
    DropReason::NoBuffer,
];

pub struct Row {
    pub interface: Interface,
    /// `None` for an interface that a protocol added.
    pub port: Option<Port>,
}

pub struct Port {
    pub alias: String,
    pub link_traps: bool,
    pub link_downs: u64,
    pub promiscuous: bool,
    pub has_connector: bool,
}

/// The uptimes at which things happened, which nothing else keeps.
#[derive(Default)]
pub struct History {
    pub table_changed: Duration,
    pub stack_changed: Duration,
    /// By ifIndex.
    pub ports: BTreeMap<u32, PortHistory>,
}

#[derive(Clone, Copy, Default)]
pub struct PortHistory {
    pub joined: Duration,
    pub status_changed: Duration,
}

pub struct Source {
    pub switch: Arc<Switch>,
    pub history: Mutex<History>,
    added: Vec<InterfaceSource>,
}

impl Source {
    pub fn new(switch: Arc<Switch>, added: Vec<InterfaceSource>) -> Self {
        Self {
            switch,
            history: Mutex::default(),
            added,
        }
    }

    pub fn rows(&self) -> Vec<Row> {
        let (config, ports) = (self.switch.config(), self.switch.ports());
        // A port whose interface has never existed has no ifIndex yet.
        let ports = ports
            .iter()
            .filter(|port| port.ifindex != 0)
            .map(|port| self.port_row(port, &config));
        let added = self
            .added
            .iter()
            .flat_map(|list| list())
            .map(|interface| Row {
                interface,
                port: None,
            });
        ports.chain(added).collect()
    }

    fn port_row(&self, port: &PortInfo, config: &Config) -> Row {
        let counters = self.switch.tables().counters(port.number);
        let dropped =
            |reasons: &[DropReason]| reasons.iter().map(|&reason| counters.dropped(reason)).sum();
        let history = self
            .history
            .lock()
            .ports
            .get(&port.ifindex)
            .copied()
            .unwrap_or_default();
        let settings = config.port(&port.name);
        let interface = Interface {
            if_index: port.ifindex,
            name: port.name.clone(),
            if_type: ETHERNET_CSMACD,
            mtu: port.mtu,
            bits_per_second: u64::from(port.speed_mbps.unwrap_or(0)) * 1_000_000,
            address: port.mac.0.into(),
            admin_up: settings.is_none_or(|settings| settings.enabled)
                && (port.admin_up || port.mode.is_none()),
            oper_status: match (&port.mode, port.link_up) {
                (None, _) => OperStatus::NotPresent,
                (_, true) => OperStatus::Up,
                (_, false) => OperStatus::Down,
            },
            last_change: history.status_changed,
            counters_since: history.joined,
            rx: counters.rx,
            tx: counters.tx,
            rx_errors: dropped(RX_ERRORS),
            rx_discards: dropped(RX_DISCARDS),
            tx_errors: dropped(TX_ERRORS),
            tx_discards: dropped(TX_DISCARDS),
            ..Interface::default()
        };
        let port = Port {
            alias: settings
                .map(|settings| settings.alias.clone())
                .unwrap_or_default(),
            link_traps: settings.is_none_or(|settings| settings.snmp.link_traps),
            link_downs: port.link_downs,
            promiscuous: port.mode.is_some(),
            has_connector: !VIRTUAL_DRIVERS.contains(&port.driver.as_str()),
        };
        Row {
            interface,
            port: Some(port),
        }
    }
}
