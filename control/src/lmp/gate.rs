//! LMP's gate: an enforced port forwards only while LMP vouches for its cable.

use trestle_dataplane::{PortInfo, PortSet};

use super::Config;
use crate::switch::Switch;

impl Config {
    /// The names of the ports that may forward only once they are verified.
    pub(crate) fn enforced_ports(&self) -> impl Iterator<Item = &str> {
        let is_on = self.enabled;
        (self.te_links.iter())
            .filter(move |it| is_on && it.enforce && it.enabled && it.managed && it.in_service)
            .flat_map(|it| &it.ports)
            .filter(|name| self.data_link(name).in_service)
            .map(String::as_str)
    }
}

/// `ports` and `config` are those from which the machine found the ports to be `held`.
pub(super) fn apply(switch: &Switch, config: &Config, ports: &[PortInfo], held: PortSet) {
    let enforced: Vec<_> = config.enforced_ports().collect();
    for port in ports {
        let is_fit = port.link_up && !held.contains(port.number);
        let open = is_fit && enforced.contains(&port.name.as_str());
        if (switch.tables()).set_lmp_gate(port.number, port.link_downs, open) {
            switch.wake();
        }
    }
}
