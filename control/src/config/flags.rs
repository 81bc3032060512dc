//! The flags of `trestle run`, which override the file.

use std::net::SocketAddr;

use trestle_dataplane::Datapath;

use super::{Config, CpuSet, Invalid, PortConfig, first_repeat};

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Flags {
    /// These join the file's ports.
    pub ports: Vec<String>,
    /// Take the ports even if they have IP addresses.
    pub force: bool,
    pub no_stp: bool,
    pub datapath: Option<Datapath>,
    pub cpus: Option<CpuSet>,
    pub snmp: Option<SocketAddr>,
    pub metrics: Option<SocketAddr>,
}

impl Flags {
    /// Lays the flags over `config`, and validates the result.
    pub(super) fn over(&self, mut config: Config) -> Result<Config, Invalid> {
        for name in &self.ports {
            if config.port(name).is_none() {
                config.ports.push(PortConfig::named(name));
            }
        }
        if let Some((_, name)) = first_repeat(&self.ports, |name| name) {
            config.ports.push(PortConfig::named(name));
        }
        for port in &mut config.ports {
            port.force |= self.force;
        }
        config.stp.enabled &= !self.no_stp;
        config.dataplane.datapath = self.datapath.unwrap_or(config.dataplane.datapath);
        if let Some(cpus) = &self.cpus {
            config.dataplane.cpus = cpus.clone();
        }
        if let Some(address) = self.snmp {
            config.snmp.listen = Some(vec![address]);
        }
        config.metrics.listen = self.metrics.or(config.metrics.listen);
        config.validate()?;
        Ok(config)
    }
}
