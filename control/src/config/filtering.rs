//! `[[vlan]]` and `[[static]]`.

use serde::{Deserialize, Serialize};
use trestle_dataplane::{DEFAULT_VLAN, Mac};

use super::{Config, Invalid, VlanSet, invalid::label, within};

/// A VLAN needs a table only for a name, or to exist without ports.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct VlanConfig {
    pub id: u16,
    #[serde(default)]
    pub name: String,
    /// A VLAN that is not enabled carries no frames.
    #[serde(default = "enabled")]
    pub enabled: bool,
}

fn enabled() -> bool {
    true
}

impl VlanConfig {
    pub fn new(id: u16) -> Self {
        Self {
            id,
            name: String::new(),
            enabled: true,
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        within("id", self.id, VlanSet::RANGE)?;
        label("name", &self.name, 32)
    }
}

/// A row of dot1dStaticTable.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StaticConfig {
    pub address: Mac,
    /// Without one, the entry holds in every VLAN.
    #[serde(default)]
    pub vlan: Option<u16>,
    /// Without one, the entry holds for frames from every port.
    #[serde(default)]
    pub receive_port: Option<String>,
    /// Where frames to the address may go. An empty list drops them.
    pub ports: Vec<String>,
    #[serde(default)]
    pub lifetime: Lifetime,
}

/// dot1dStaticStatus.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Lifetime {
    /// Kept like a permanent entry.
    Other,
    #[default]
    Permanent,
    /// Gone when the bridge next starts.
    UntilReset,
    /// Gone once the address has been absent from the dynamic FDB for the ageing time.
    UntilTimeout,
}

impl StaticConfig {
    /// A permanent entry for every VLAN and every receive port.
    pub fn new(address: Mac, ports: Vec<String>) -> Self {
        Self {
            address,
            vlan: None,
            receive_port: None,
            ports,
            lifetime: Lifetime::Permanent,
        }
    }

    /// No two entries share this.
    pub(crate) fn key(&self) -> (Mac, Option<u16>, Option<&str>) {
        (self.address, self.vlan, self.receive_port.as_deref())
    }

    pub(super) fn validate(&self, config: &Config, vlan_aware: bool) -> Result<(), Invalid> {
        if self.address.is_link_local() || self.address == Mac::default() {
            return Err(Invalid::new(
                "address",
                format!("{} is reserved and cannot have an entry", self.address),
            ));
        }
        if let Some(vlan) = self.vlan {
            within("vlan", vlan, VlanSet::RANGE)?;
            if !vlan_aware && vlan != DEFAULT_VLAN {
                return Err(Invalid::new(
                    "vlan",
                    format!(
                        "the bridge has no VLANs; leave this out, or put a port in VLAN {vlan}"
                    ),
                ));
            }
        }
        if let Some(port) = &self.receive_port {
            config.require_port("receive_port", port)?;
        }
        let mut ports = self.ports.iter().enumerate();
        ports.try_for_each(|(index, port)| config.require_port(&format!("ports[{index}]"), port))
    }
}
