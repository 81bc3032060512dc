//! The `[snmp]` and `[port.snmp]` sections.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::config::Invalid;

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 161);
const DEFAULT_COMMUNITY: &str = "public";

/// A community or password. It never prints.
#[derive(Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub(super) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("<secret>")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The usual message would quote the value.
        String::deserialize(deserializer)
            .map(Self)
            .map_err(|_| de::Error::custom("must be a string; put it in quotes"))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub enabled: bool,
    /// `None` is the default address, which is not fatal to find taken.
    #[serde(
        deserialize_with = "one_or_many",
        skip_serializing_if = "Option::is_none"
    )]
    pub listen: Option<Vec<SocketAddr>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_community: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub write_community: Option<Secret>,
    /// Each is sent SNMPv2c traps.
    pub trap_targets: Vec<SocketAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trap_community: Option<Secret>,
    pub authentication_traps: bool,
    /// The socket of an AgentX master.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agentx: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_name: Option<String>,
    pub contact: String,
    pub location: String,
    /// In hexadecimal. Without it one is drawn at random, once, and kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub engine_id: Option<String>,
    pub max_message_size: usize,
    /// The chassis' entPhysicalAlias.
    pub chassis_alias: String,
    /// The chassis' entPhysicalAssetID.
    pub chassis_asset_id: String,
    #[serde(rename = "user")]
    pub users: Vec<User>,
    #[serde(rename = "target")]
    pub targets: Vec<Target>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            enabled: true,
            listen: None,
            read_community: None,
            write_community: None,
            trap_targets: Vec::new(),
            trap_community: None,
            authentication_traps: false,
            agentx: None,
            system_name: None,
            contact: String::new(),
            location: String::new(),
            engine_id: None,
            // One Ethernet frame, over IPv4 or IPv6.
            max_message_size: 1452,
            chassis_alias: String::new(),
            chassis_asset_id: String::new(),
            users: Vec::new(),
            targets: Vec::new(),
        }
    }
}

/// An SNMPv3 user.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    pub name: String,
    #[serde(default)]
    pub auth: Auth,
    pub auth_password: Secret,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub privacy: Option<Privacy>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub privacy_password: Option<Secret>,
    #[serde(default)]
    pub access: Access,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Auth {
    #[serde(alias = "sha")]
    Sha1,
    Sha224,
    #[default]
    Sha256,
    Sha384,
    Sha512,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Privacy {
    #[serde(alias = "aes")]
    Aes128,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    #[default]
    ReadOnly,
    ReadWrite,
}

/// A receiver of notifications: SNMPv3 with a `user`, else SNMPv2c.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Target {
    pub address: SocketAddr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub community: Option<Secret>,
    #[serde(default)]
    pub inform: bool,
    /// How long to wait before an inform is first sent again.
    #[serde(default = "default_timeout", with = "crate::config::duration")]
    pub timeout: Duration,
    #[serde(default = "default_retries")]
    pub retries: u8,
}

fn default_timeout() -> Duration {
    Duration::from_secs(1)
}

fn default_retries() -> u8 {
    5
}

/// What managers may write about a port.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PortConfig {
    /// ifLinkUpDownTrapEnable.
    pub link_traps: bool,
    /// entPhysicalAlias.
    pub physical_alias: String,
    /// entPhysicalAssetID.
    pub asset_id: String,
}

impl Default for PortConfig {
    fn default() -> Self {
        Self {
            link_traps: true,
            physical_alias: String::new(),
            asset_id: String::new(),
        }
    }
}

impl PortConfig {
    /// `path` is that of this section, such as `port[0].snmp`.
    pub fn validate(&self, path: &str) -> Result<(), Invalid> {
        check_text(&format!("{path}.physical_alias"), &self.physical_alias, 32)?;
        check_text(&format!("{path}.asset_id"), &self.asset_id, 32)
    }
}

impl Config {
    /// sysName: the host's name unless one is set.
    pub fn system_name(&self) -> String {
        let host = || {
            rustix::system::uname()
                .nodename()
                .to_string_lossy()
                .into_owned()
        };
        self.system_name.clone().unwrap_or_else(host)
    }

    /// Where to listen. A subagent leaves the default address to its master.
    pub fn addresses(&self) -> &[SocketAddr] {
        match &self.listen {
            _ if !self.enabled => &[],
            Some(addresses) => addresses,
            None if self.agentx.is_some() => &[],
            None => &[DEFAULT_ADDRESS],
        }
    }

    fn exposed_address(&self) -> Option<&SocketAddr> {
        self.addresses()
            .iter()
            .find(|address| !address.ip().is_loopback())
    }

    /// The communities that are accepted. `public` stands in only on loopback and without users.
    pub(super) fn communities(&self) -> Vec<(Secret, Access)> {
        let harmless = self.users.is_empty() && self.exposed_address().is_none();
        let read = self
            .read_community
            .clone()
            .or_else(|| harmless.then(default_community));
        [
            (self.write_community.clone(), Access::ReadWrite),
            (read, Access::ReadOnly),
        ]
        .into_iter()
        .filter_map(|(community, access)| Some((community?, access)))
        .collect()
    }

    /// Every receiver of notifications, each with a user or a community.
    pub(super) fn all_targets(&self) -> Vec<Target> {
        let plain = self.trap_targets.iter().map(|&address| Target {
            address,
            user: None,
            community: None,
            inform: false,
            timeout: default_timeout(),
            retries: default_retries(),
        });
        let shared = self
            .trap_community
            .as_ref()
            .or(self.read_community.as_ref());
        let mut targets: Vec<_> = plain
            .chain(self.targets.iter().cloned())
            .filter(|_| self.enabled)
            .collect();
        for target in targets.iter_mut().filter(|target| target.user.is_none()) {
            target
                .community
                .get_or_insert_with(|| shared.cloned().unwrap_or_else(default_community));
        }
        targets
    }

    pub(super) fn engine_id(&self) -> Option<Vec<u8>> {
        parse_engine_id(self.engine_id.as_ref()?)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        self.validate_addresses()?;
        for (key, community) in [
            ("snmp.read_community", &self.read_community),
            ("snmp.write_community", &self.write_community),
            ("snmp.trap_community", &self.trap_community),
        ] {
            check_community(key, community.as_ref())?;
        }
        check_text(
            "snmp.system_name",
            self.system_name.as_deref().unwrap_or(""),
            255,
        )?;
        check_text("snmp.contact", &self.contact, 255)?;
        check_text("snmp.location", &self.location, 255)?;
        check_text("snmp.chassis_alias", &self.chassis_alias, 32)?;
        check_text("snmp.chassis_asset_id", &self.chassis_asset_id, 32)?;
        require(
            self.engine_id.is_none() || self.engine_id().is_some(),
            "snmp.engine_id",
            "must be 5 to 32 octets in hexadecimal, neither all 00 nor all ff, such as \"8000000005a1b2c3d4\"",
        )?;
        require(
            (484..=65_507).contains(&self.max_message_size),
            "snmp.max_message_size",
            "must be from 484 to 65507",
        )?;
        for (place, user) in self.users.iter().enumerate() {
            user.validate(&format!("snmp.user[{place}]"), &self.users[..place])?;
        }
        for (place, target) in self.targets.iter().enumerate() {
            target.validate(&format!("snmp.target[{place}]"), &self.users)?;
        }
        Ok(())
    }

    fn validate_addresses(&self) -> Result<(), Invalid> {
        if let Some(address) = self.exposed_address() {
            require(
                !self.users.is_empty() || !self.communities().is_empty(),
                "snmp.listen",
                &format!(
                    "{address} can be reached from other machines; set snmp.read_community or add an [[snmp.user]]"
                ),
            )?;
        }
        let addresses = self.addresses();
        for (place, address) in addresses.iter().enumerate() {
            require(
                address.port() != 0,
                "snmp.listen",
                &format!("{address} needs a port, usually 161"),
            )?;
            require(
                !addresses[..place].contains(address),
                "snmp.listen",
                &format!("{address} is listed twice; remove one"),
            )?;
        }
        for address in &self.trap_targets {
            check_receiver("snmp.trap_targets", address)?;
        }
        require(
            self.agentx.as_ref().is_none_or(|path| path.is_absolute()),
            "snmp.agentx",
            "must be the absolute path of the master's socket, usually \"/var/agentx/master\"",
        )
    }
}

impl User {
    fn validate(&self, path: &str, earlier: &[Self]) -> Result<(), Invalid> {
        let name = format!("{path}.name");
        require(!self.name.is_empty(), &name, "must not be empty")?;
        check_text(&name, &self.name, 32)?;
        require(
            earlier.iter().all(|user| user.name != self.name),
            &name,
            "another user has this name; rename one",
        )?;
        require(
            self.privacy.is_none() || self.privacy_password.is_some(),
            &format!("{path}.privacy"),
            "needs a privacy_password",
        )?;
        for (key, password) in [
            ("auth_password", Some(&self.auth_password)),
            ("privacy_password", self.privacy_password.as_ref()),
        ] {
            let long_enough = password.is_none_or(|password| password.0.len() >= 8);
            require(
                long_enough,
                &format!("{path}.{key}"),
                "must have at least 8 characters",
            )?;
        }
        Ok(())
    }
}

impl Target {
    fn validate(&self, path: &str, users: &[User]) -> Result<(), Invalid> {
        check_receiver(&format!("{path}.address"), &self.address)?;
        check_community(&format!("{path}.community"), self.community.as_ref())?;
        if let Some(name) = &self.user {
            let key = format!("{path}.user");
            require(
                self.community.is_none(),
                &key,
                "a target has a user or a community; remove one",
            )?;
            require(
                users.iter().any(|user| user.name == *name),
                &key,
                &format!("no [[snmp.user]] is named {name:?}; add one"),
            )?;
        }
        let timeouts = Duration::from_millis(100)..=Duration::from_secs(60);
        require(
            timeouts.contains(&self.timeout),
            &format!("{path}.timeout"),
            "must be from 100ms to 60s",
        )
    }
}

fn default_community() -> Secret {
    Secret(DEFAULT_COMMUNITY.into())
}

fn require(holds: bool, path: &str, message: &str) -> Result<(), Invalid> {
    holds
        .then_some(())
        .ok_or_else(|| Invalid::new(path, message))
}

fn check_text(path: &str, text: &str, size: usize) -> Result<(), Invalid> {
    require(
        text.len() <= size,
        path,
        &format!("must be at most {size} bytes long"),
    )?;
    require(
        !text.contains(char::is_control),
        path,
        "must not contain control characters",
    )
}

fn check_community(path: &str, community: Option<&Secret>) -> Result<(), Invalid> {
    let fits = community.is_none_or(|community| (1..=255).contains(&community.0.len()));
    require(
        fits,
        path,
        "must be 1 to 255 bytes long; to have none, remove the key",
    )
}

fn check_receiver(path: &str, address: &SocketAddr) -> Result<(), Invalid> {
    let usable = address.port() != 0 && !address.ip().is_unspecified();
    require(
        usable,
        path,
        &format!(
            "nothing can be sent to {address}; give the receiver's address and port, usually 162"
        ),
    )
}

fn parse_engine_id(text: &str) -> Option<Vec<u8>> {
    let digits = text
        .trim_start_matches("0x")
        .chars()
        .filter(|&digit| digit != ':');
    let digits: Vec<u8> = digits
        .map(|digit| Some(digit.to_digit(16)? as u8))
        .collect::<Option<_>>()?;
    let (pairs, odd) = digits.as_chunks();
    let id: Vec<u8> = pairs.iter().map(|[high, low]| high << 4 | low).collect();
    let reserved = [0, 0xff]
        .iter()
        .any(|filler| id.iter().all(|octet| octet == filler));
    (odd.is_empty() && (5..=32).contains(&id.len()) && !reserved).then_some(id)
}

fn one_or_many<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Vec<SocketAddr>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(
        untagged,
        expecting = "expected an address and port such as \"127.0.0.1:161\" or \"[::1]:161\", or a list of them"
    )]
    enum Addresses {
        One(SocketAddr),
        Many(Vec<SocketAddr>),
    }
    Ok(
        Option::deserialize(deserializer)?.map(|addresses| match addresses {
            Addresses::One(address) => vec![address],
            Addresses::Many(addresses) => addresses,
        }),
    )
}
